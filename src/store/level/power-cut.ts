import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { holdsRecords } from './folder.js';

const FIRST_MANIFEST = 'MANIFEST-000001';
/** The first manifest always holds this one record: the comparator's name, log 0, next file 2 and sequence 0. */
const EMPTY_MANIFEST = Buffer.concat([
  Buffer.from('957cb9c5220001011a', 'hex'),
  Buffer.from('leveldb.BytewiseComparator'),
  Buffer.from('020003020400', 'hex'),
]);

/**
 * LevelDB points CURRENT at its first manifest without syncing that, so a power cut while a store is being
 * made can leave it blank. This writes it again, and only where the folder holds no record. It removes
 * nothing and writes what LevelDB would, so it needs no lock.
 */
export function finishCutCreation(folder: string): void {
  try {
    if (isCutCreation(folder))
      writeFileSync(join(folder, FIRST_MANIFEST), EMPTY_MANIFEST, { flag: 'r+', flush: true });
  } catch {
    // Either there is no store here, or opening it will say what is wrong.
  }
}

function isCutCreation(folder: string): boolean {
  const read = (name: string): Buffer => readFileSync(join(folder, name));
  return (
    read('CURRENT').toString() === `${FIRST_MANIFEST}\n` &&
    read(FIRST_MANIFEST).every((byte) => byte === 0) &&
    readdirSync(folder).every((name) => !holdsRecords(name) || statSync(join(folder, name)).size === 0)
  );
}
