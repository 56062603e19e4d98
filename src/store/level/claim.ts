import { statSync } from 'node:fs';
import { locked } from './errors.js';

// On the global object, so that two copies of this package in one program see each other.
const CLAIMS = Symbol.for('flow-tx-errors.claimed-folders');
const claims = ((globalThis as { [CLAIMS]?: Set<string> })[CLAIMS] ??= new Set());

/**
 * Keeps a second open within this process away from LevelDB, and returns what gives the folder up.
 * A POSIX lock belongs to the process: under another spelling of the path LevelDB would take it
 * twice, and under the same one it would release it while refusing.
 */
export function claimFolder(folder: string): () => void {
  const { dev, ino } = statSync(folder, { bigint: true });
  const identity = `${dev}:${ino}`;
  if (claims.has(identity)) throw locked(folder);
  claims.add(identity);
  return () => claims.delete(identity);
}
