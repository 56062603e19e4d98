import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { shareEventLoop } from '../../../base/time-slices.js';
import { CorruptionError } from '../../corruption.js';
import { codeOf } from '../errors.js';
import { laterCopyAmong, MIXED_COPIES } from './later-copy.js';
import { manifestNamedIn, readManifest, type ListedTable, type Manifest } from './manifest.js';
import { DAMAGE_MARK, filesLike, nameOfFile, numberOfFile } from './names.js';
import { isWholeTable } from './table.js';
import { readWriteLogs, writeLogsAmong } from './write-log.js';

/**
 * Throws `CorruptionError` for damage that LevelDB would overlook, and then make permanent by deleting or merging files.
 * It reads the newest tables, up to `tableBytes`, and returns the others. Another process may have the store open, so
 * a file may vanish at any time. LevelDB itself refuses a missing CURRENT, manifest or table.
 */
export async function checkFiles(folder: string, tableBytes: number): Promise<ListedTable[]> {
  const manifest = currentManifest(folder);
  if (!manifest) return [];
  checkOneCopy(folder, manifest);
  checkWriteLogs(folder, manifest);
  checkMarkedTables(folder, manifest);
  const unchecked: ListedTable[] = [];
  let left = tableBytes;
  for (const table of [...manifest.tables.values()].sort((a, b) => b.number - a.number)) {
    const name = nameOfFile(table.number, 'ldb');
    const size = statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? table.bytes;
    if (size < table.bytes) throw new CorruptionError(`${name} is cut short`);
    if ((left -= table.bytes) < 0) unchecked.push(table);
    else checkTable(folder, table);
    await shareEventLoop();
  }
  return unchecked;
}

function checkTable(folder: string, { number, bytes }: ListedTable): void {
  const name = nameOfFile(number, 'ldb');
  const file = readIfThere(folder, name);
  if (file && !isWholeTable(file.subarray(0, bytes)))
    throw new CorruptionError(`${name} fails its checksums`);
}

/** Checks the tables that were marked as damaged. One that passes now was misread or restored, and loses its mark. */
function checkMarkedTables(folder: string, { tables }: Manifest): void {
  for (const mark of filesLike(DAMAGE_MARK, readdirSync(folder))) {
    const table = tables.get(numberOfFile(mark));
    if (!table) throw new CorruptionError(`the table that ${mark} names has been merged into others`);
    checkTable(folder, table);
    rmSync(join(folder, mark), { force: true });
  }
}

function checkOneCopy(folder: string, manifest: Manifest): void {
  const read = (name: string): Buffer => readIfThere(folder, name) ?? Buffer.alloc(0);
  if (laterCopyAmong(readdirSync(folder), manifest, read) && !hasMovedOn(folder, manifest))
    throw new CorruptionError(MIXED_COPIES);
}

function checkWriteLogs(folder: string, manifest: Manifest): void {
  const { logNumber, lastSequence } = manifest;
  const files = writeLogsAmong(readdirSync(folder), logNumber).flatMap((name) => {
    const bytes = readIfThere(folder, name);
    return bytes ? { name, bytes } : [];
  });
  const needed = nameOfFile(logNumber, 'log');
  const gap = readWriteLogs(files, lastSequence).commits.find(({ followsGap }) => followsGap);
  const isLost = logNumber > 0 && files[0]?.name !== needed;
  if ((!isLost && !gap) || hasMovedOn(folder, manifest)) return;
  throw new CorruptionError(
    gap
      ? `commits are lost before the end of ${gap.file}`
      : `${needed} is missing, or its manifest is cut short`,
  );
}

/** Whether a process that has the store open has gone on to its next write log. */
function hasMovedOn(folder: string, { logNumber }: Manifest): boolean {
  return currentManifest(folder)?.logNumber !== logNumber;
}

export function currentManifest(folder: string): Manifest | undefined {
  const current = readIfThere(folder, 'CURRENT');
  const name = current && manifestNamedIn(current);
  const file = name === undefined ? undefined : readIfThere(folder, name);
  try {
    return file && readManifest(file);
  } catch (cause) {
    throw cause instanceof CorruptionError
      ? new CorruptionError(`${name} cannot be used, as ${cause.message}`)
      : cause;
  }
}

/** Only a missing file is ignored. LevelDB would take a write log that it cannot read for an empty one, and delete it. */
function readIfThere(folder: string, name: string): Buffer | undefined {
  try {
    return readFileSync(join(folder, name));
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return undefined;
    throw codeOf(cause) === 'EIO' || codeOf(cause) === 'EISDIR'
      ? new CorruptionError(`${name} cannot be read`, { cause })
      : cause;
  }
}
