import { statSync } from 'node:fs';
import { locked } from './errors.js';

// The set lives on the global object, so that two copies of this package in one program see each other.
const LOCKS = Symbol.for('flow-tx-errors.claimed-folders');
const locks = ((globalThis as { [LOCKS]?: Set<string> })[LOCKS] ??= new Set());

/**
 * Refuses a second open within this process before LevelDB sees it, and returns the function that unlocks.
 * A POSIX lock belongs to the process: under another spelling of the path LevelDB would take it
 * twice, and under the same one it would release it while refusing.
 */
export function lockInProcess(folder: string): () => void {
  const { dev, ino } = statSync(folder, { bigint: true });
  const identity = `${dev}:${ino}`;
  if (locks.has(identity)) throw locked(folder);
  locks.add(identity);
  return () => locks.delete(identity);
}
