import { randomBytes } from 'node:crypto';
import { accessSync, constants, existsSync, mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { readdir, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import {
  codeOf,
  damaged,
  forbiddenFolder,
  isNoSpace,
  noStore,
  unfinishedRepair,
  unusableFolder,
  writeFailed,
} from './errors.js';
import { MANIFEST, TABLE, WRITE_LOG } from './files/names.js';

/** LevelDB writes these files before CURRENT. None of them holds data. */
const FIRST_FILES = ['LOCK', 'LOG', 'LOG.old', 'MANIFEST-000001', '000001.dbtmp'];

/** This file marks a folder that `repair` is still filling. */
export const UNFINISHED_FILE = '.repair-unfinished';

const TEST_FILE = '.write-test';
const TEST_MARGIN_BYTES = 64 * 1024;
const MAX_TEST_BYTES = 16 * 1024 * 1024;

export type Contents =
  { readonly kind: 'nothing' | 'database' } | { readonly kind: 'damaged' | 'other'; readonly reason: string };

/** Whether the file holds records, and not LevelDB's bookkeeping or another program's data. */
export function holdsRecords(name: string): boolean {
  return TABLE.test(name) || WRITE_LOG.test(name);
}

/** It goes by file names alone, and must not open LOCK: closing that file releases this process's lock. */
export function inspectFolder(folder: string): Contents {
  let names: string[];
  try {
    names = readdirSync(folder).filter((name) => !name.startsWith('.') && name !== 'lost+found');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return { kind: 'nothing' };
    // Such a folder may well hold a store, so nobody must go on as if it had none.
    if (codeOf(error) === 'EACCES') throw forbiddenFolder(folder);
    const isFile = codeOf(error) === 'ENOTDIR';
    return { kind: 'other', reason: isFile ? 'it is a file, or lies within one' : messageOf(error) };
  }
  const has = (pattern: RegExp): boolean => names.some((name) => pattern.test(name));

  if (names.includes('CURRENT')) return { kind: 'database' };
  const others = names.filter((name) => !FIRST_FILES.includes(name));
  if (others.length === 0) return { kind: 'nothing' };
  if (has(TABLE) || has(MANIFEST) || (has(WRITE_LOG) && names.includes('LOCK'))) {
    return { kind: 'damaged', reason: 'its CURRENT file is missing' };
  }
  return { kind: 'other', reason: `it holds other files, such as ${quote(others[0])}` };
}

/** Throws unless the folder holds a database, or nothing and `create` is set. */
export function checkFolder(folder: string, create: boolean): Contents {
  const contents = inspectFolder(folder);
  if (contents.kind === 'damaged') throw damaged(folder, contents.reason);
  if (contents.kind === 'other') {
    throw create ? unusableFolder(folder, contents.reason) : noStore(`${folder} (${contents.reason})`);
  }
  if (contents.kind === 'nothing' && !create) throw noStore(folder);
  return contents;
}

/** Checks or creates a writable folder, and returns its real path. */
export function prepareFolder(folder: string, create: boolean): string {
  if (existsSync(join(folder, UNFINISHED_FILE))) throw unfinishedRepair(folder);
  checkFolder(folder, create);
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
    return realpathSync(folder);
  } catch (error) {
    if (isNoSpace(error)) throw writeFailed(folder, error);
    throw unusableFolder(folder, `it is not writable (${messageOf(error)})`, error);
  }
}

/** Throws unless the folder has room for what reopening writes: about the size of the write logs and the manifest. */
export async function testWrite(folder: string): Promise<void> {
  let bytes = TEST_MARGIN_BYTES;
  for (const name of await readdir(folder)) {
    if (WRITE_LOG.test(name) || MANIFEST.test(name)) bytes += (await stat(join(folder, name))).size;
  }
  const path = join(folder, TEST_FILE);
  try {
    // The bytes are random, because a file system may compress.
    await writeFile(path, randomBytes(Math.min(bytes, MAX_TEST_BYTES)), { flush: true });
  } finally {
    await rm(path, { force: true });
  }
}
