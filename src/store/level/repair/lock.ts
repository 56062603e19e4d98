import { constants, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { access } from 'node:fs/promises';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { field } from '../../../base/json.js';
import { codeOf, locked } from '../errors.js';
import { lockInProcess } from '../process-lock.js';

/**
 * Takes a store's lock without opening the store, and returns the function that releases it. Node has no file locks,
 * so an empty database in `scratch` takes it through a link. A LOCK file that is absent or read-only is left alone.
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
    const refusal = await access(lock, constants.W_OK).catch((error: unknown) => error);
    if (refusal) return release;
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
