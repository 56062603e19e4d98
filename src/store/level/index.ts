import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, invalidArgument } from '../../base/errors.js';
import type { StoreBackend } from '../store.js';
import { lockInProcess } from './process-lock.js';
import { connect, type ConnectOptions } from './connect.js';
import { inspectFolder, prepareFolder } from './folder.js';
import { LevelStore } from './level-store.js';

const DEFAULT_LOCK_WAIT_MS = 2000;
const LOCK_RETRY_MS = 100;

export interface LevelStoreOptions extends ConnectOptions {
  readonly datadir: string;
  /** How long to wait for another process to let go of the folder. */
  readonly lockWaitMs?: number;
}

/**
 * Fails with `invalid_argument` (no store, or an unusable folder), `store_locked`, `store_unreadable`
 * (damaged, newer, or not ours) or `write_failed` (no space).
 */
export async function openLevelStore(options: LevelStoreOptions): Promise<StoreBackend> {
  const { datadir, create, lockWaitMs = DEFAULT_LOCK_WAIT_MS } = options;
  if (datadir === '') throw invalidArgument('--datadir is empty; give it the folder of the store');
  const folder = prepareFolder(resolve(datadir), create);
  const deadline = performance.now() + lockWaitMs;
  for (;;) {
    try {
      return await openOnce(folder, options);
    } catch (error) {
      const remainingMs = deadline - performance.now();
      if (!(hasCode(error, 'store_locked') && remainingMs > 0)) throw error;
      await sleep(Math.min(LOCK_RETRY_MS, remainingMs));
    }
  }
}

/** Whether the folder holds a database, sound or not. Changes nothing on disk. */
export function levelStoreExists(datadir: string): boolean {
  const { kind } = inspectFolder(datadir);
  return kind === 'database' || kind === 'damaged';
}

async function openOnce(folder: string, options: ConnectOptions): Promise<StoreBackend> {
  const unlockInProcess = lockInProcess(folder);
  try {
    return new LevelStore(folder, await connect(folder, options), unlockInProcess, options.maxBytes);
  } catch (error) {
    unlockInProcess();
    throw error;
  }
}
