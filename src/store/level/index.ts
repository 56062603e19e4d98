import { resolve } from 'node:path';
import pRetry from 'p-retry';
import { hasCode, invalidArgument } from '../../base/errors.js';
import type { StoreBackend } from '../store.js';
import { connect, type ConnectOptions } from './connect.js';
import { Connection } from './connection.js';
import { inspectFolder, prepareFolder } from './folder.js';
import { levelStore } from './level-store.js';
import { lockInProcess } from './process-lock.js';

const DEFAULT_LOCK_WAIT_MS = 2000;
const LOCK_RETRY = { retries: Infinity, minTimeout: 100, factor: 1 };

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
  return pRetry(() => openOnce(folder, options), {
    ...LOCK_RETRY,
    maxRetryTime: lockWaitMs,
    shouldRetry: ({ error }) => hasCode(error, 'store_locked'),
  });
}

/** Whether the folder holds a database, sound or not. Changes nothing on disk. */
export function levelStoreExists(datadir: string): boolean {
  const { kind } = inspectFolder(datadir);
  return kind === 'database' || kind === 'damaged';
}

async function openOnce(folder: string, options: ConnectOptions): Promise<StoreBackend> {
  const unlockInProcess = lockInProcess(folder);
  try {
    return levelStore(
      new Connection(folder, await connect(folder, options), unlockInProcess, options.maxBytes),
    );
  } catch (error) {
    unlockInProcess();
    throw error;
  }
}
