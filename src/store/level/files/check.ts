import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { shareEventLoop } from '../../../base/time-slices.js';
import { CorruptionError, unlessDamaged } from '../../corruption.js';
import { codeOf } from '../errors.js';
import { manifestNamedIn, readManifest, type ListedTable, type Manifest } from './manifest.js';
import { DAMAGE_MARK, filesLike, MANIFEST, nameOfFile, numberOfFile, type Files } from './names.js';
import { isWholeTable } from './table.js';
import { readWriteLogs } from './write-log.js';

export const MIXED_COPIES = 'an earlier copy has been restored over a later one, and their files are mixed';

/**
 * Throws `CorruptionError` for damage that LevelDB would overlook, and then make permanent by deleting or merging files.
 * It reads the newest tables, up to `tableBytes`, and returns the others. Another process may have the store open, so
 * a file may vanish at any time. LevelDB itself refuses a missing CURRENT, manifest or table.
 */
export async function checkFiles(folder: string, tableBytes: number): Promise<ListedTable[]> {
  const manifest = currentManifest(folder);
  if (!manifest) return [];
  const files: Files = { names: readdirSync(folder), read: (name) => readIfThere(folder, name) };
  const problem = problemOfWriteLogs(files, manifest);
  // If the number has changed, a process that has the store open has only gone on to its next write log.
  if (problem && currentManifest(folder)?.logNumber === manifest.logNumber)
    throw new CorruptionError(problem);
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

function problemOfWriteLogs(files: Files, manifest: Manifest): string | undefined {
  if (laterCopyAmong(files, manifest)) return MIXED_COPIES;
  const { commits, missing } = readWriteLogs(files, manifest);
  const gap = commits.find(({ followsGap }) => followsGap);
  if (gap) return `commits are lost before the end of ${gap.file}`;
  return missing && `${missing} is missing, or its manifest is cut short`;
}

/**
 * Detects a backup that was restored over a later copy of the store, and gives the manifest of the later copy.
 * LevelDB would delete that copy's tables, and apply its write log to the wrong ones. A crash can also leave a later
 * manifest, but such a one has no commit that the current files lack.
 */
export function laterCopyAmong(files: Files, current: Manifest): Manifest | undefined {
  const name = filesLike(MANIFEST, files.names).at(-1);
  // Each opening gives its manifest a lower number than its write log.
  const file = name && numberOfFile(name) > current.logNumber ? files.read(name) : undefined;
  const later = file && unlessDamaged(() => readManifest(file));
  if (!later || !files.names.includes(nameOfFile(later.logNumber, 'log'))) return undefined;
  const { commits } = readWriteLogs(files, current);
  const gap = commits.findIndex(({ followsGap }) => followsGap);
  const reached = (gap < 0 ? commits.at(-1) : commits[gap - 1])?.lastSequence ?? 0;
  return later.lastSequence > Math.max(current.lastSequence, reached) ? later : undefined;
}

export function currentManifest(folder: string): Manifest | undefined {
  const name = manifestNamedIn(readIfThere(folder, 'CURRENT'));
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
