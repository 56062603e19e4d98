import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { field } from './json.js';

/** A folder above ours may be closed to us, or on a file system that cannot sync it. */
const NOT_SYNCABLE: readonly unknown[] = ['EACCES', 'EPERM', 'EINVAL', 'EROFS', 'ENOTSUP'];

/** Fails if the file exists. Its content is durable afterwards, and its name once its folder is synced. */
export async function writeNewFile(path: string, content: Buffer): Promise<void> {
  const file = await open(path, 'wx');
  try {
    await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
}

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

/** Makes a folder's names durable, and the way to it, which a run that was killed may have made. */
export async function syncFolderAndParents(folder: string): Promise<void> {
  await syncIfPossible(folder);
  if (dirname(folder) !== folder) await syncFolderAndParents(dirname(folder));
}
