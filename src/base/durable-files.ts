import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { field } from './json.js';

/** A parent folder may be unreadable for this user, or lie on a file system that cannot sync it. */
const NOT_SYNCABLE: readonly unknown[] = ['EACCES', 'EPERM', 'EINVAL', 'EROFS', 'ENOTSUP'];

/** Makes a file's content durable, or the names in a folder. */
export async function syncPath(path: string): Promise<void> {
  const file = await open(path, 'r');
  try {
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function syncIfPossible(path: string): Promise<void> {
  try {
    await syncPath(path);
  } catch (error) {
    if (!NOT_SYNCABLE.includes(field(error, 'code'))) throw error;
  }
}

/** Syncs a folder and all its parents, because a run that was killed may have created them without syncing. */
export async function syncFolderAndParents(folder: string): Promise<void> {
  await syncIfPossible(folder);
  if (dirname(folder) !== folder) await syncFolderAndParents(dirname(folder));
}
