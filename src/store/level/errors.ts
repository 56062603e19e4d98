import { invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { CorruptionError } from '../corruption.js';
import { SearchIndexDamage } from './search-index/damage.js';

export function codeOf(error: unknown): unknown {
  return typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
}

export function damaged(folder: string, reason: string, cause?: unknown): TxErrorsError {
  return new TxErrorsError(
    'store_unreadable',
    `the store in ${folder} is damaged: ${reason}. Keep this folder, as it may hold messages that exist ` +
      `nowhere else. Restore a backup into an empty folder, or save what is whole: ${repairCommand(folder)}`,
    { cause },
  );
}

export function repairCommand(folder: string): string {
  return `flow-tx-errors repair --datadir ${folder} --into NEW_FOLDER`;
}

export function unfinishedRepair(folder: string): TxErrorsError {
  return new TxErrorsError(
    'store_unreadable',
    `${folder} holds a repair that has not finished; unless it is still running, remove this folder and run repair again`,
  );
}

export function isNoSpace(error: unknown): boolean {
  return /no space left|quota exceeded|file too large/i.test(messageOf(error));
}

export function noStore(folder: string): TxErrorsError {
  return invalidArgument(`there is no store in ${folder}; give --datadir the folder of an existing store`);
}

export function forbiddenFolder(folder: string): TxErrorsError {
  return invalidArgument(
    `this user has no permission to read ${folder}; run the command as the folder's owner, or give another --datadir`,
  );
}

export function unusableFolder(folder: string, reason: string, cause?: unknown): TxErrorsError {
  return invalidArgument(
    `${folder} cannot hold a store: ${reason}; give --datadir a writable folder that is new, empty or a store`,
    { cause },
  );
}

export function locked(folder: string): TxErrorsError {
  return new TxErrorsError(
    'store_locked',
    `the data directory ${folder} is in use by another process, or is already open in this one; ` +
      'stop that process, or reach a running server with --server URL',
  );
}

export function writeFailed(folder: string, cause: unknown): TxErrorsError {
  return new TxErrorsError(
    'write_failed',
    `could not write to the store in ${folder}: ${messageOf(cause)}; check the disk and its free space`,
    { cause, publicMessage: isNoSpace(cause) ? 'there is no space left for the store' : undefined },
  );
}

/** Turns the failure of a read into a coded error. LevelDB gives the system's reason only as text. */
export function readError(folder: string, cause: unknown): TxErrorsError {
  if (cause instanceof TxErrorsError) return cause;
  const reason = messageOf(cause);
  const message = `could not read the store in ${folder}: ${reason}`;
  if (/too many open files|cannot allocate memory/i.test(reason)) {
    return new TxErrorsError('unavailable', `${message}; raise the limits of this process`, { cause });
  }
  if (cause instanceof SearchIndexDamage) {
    const problem = `the search index of the store in ${folder} is damaged: ${reason}`;
    return new TxErrorsError(
      'store_unreadable',
      `${problem}. It holds no messages; run serve once with --rebuild-search-index`,
      { cause },
    );
  }
  if (cause instanceof CorruptionError || /^(Corruption|IO error|Invalid argument|NotFound): /.test(reason)) {
    return damaged(folder, reason, cause);
  }
  return new TxErrorsError('internal', message, { cause });
}

/** Opening writes too, so it can also fail for want of space or permission. */
export function openError(folder: string, error: unknown): TxErrorsError {
  if (error instanceof TxErrorsError) return error;
  const cause = codeOf(error) === 'LEVEL_DATABASE_NOT_OPEN' ? (error as Error).cause : error;
  const reason = messageOf(cause);
  if (codeOf(cause) === 'LEVEL_LOCKED') return locked(folder);
  if (isNoSpace(cause)) return writeFailed(folder, cause);
  if (/permission denied|not permitted|read-only file system/i.test(reason)) {
    return unusableFolder(folder, reason, cause);
  }
  return readError(folder, cause);
}
