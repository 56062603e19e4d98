import { accessSync, constants, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { field } from '../../../base/json.js';
import { lockInProcess } from '../process-lock.js';
import { codeOf, locked } from '../errors.js';

/**
 * Holds the lock of a store without opening it, and returns what lets it go. An empty database in `scratch` takes
 * the lock through a link, as Node has no locks of its own. A LOCK that is absent or read-only cannot be taken.
 */
export async function lockFolder(folder: string, scratch: string): Promise<() => Promise<void>> {
  const unlockInProcess = lockInProcess(folder);
  let db: ClassicLevel | undefined;
  const release = async (): Promise<void> => {
    await db?.close();
    rmSync(scratch, { recursive: true, force: true });
    unlockInProcess();
  };
  try {
    const lock = join(folder, 'LOCK');
    if (!isWritable(lock)) return release;
    mkdirSync(scratch);
    symlinkSync(lock, join(scratch, 'LOCK'));
    db = new ClassicLevel(scratch);
    await db.open();
    return release;
  } catch (error) {
    await release();
    throw codeOf(field(error, 'cause')) === 'LEVEL_LOCKED' ? locked(folder) : error;
  }
}

function isWritable(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
