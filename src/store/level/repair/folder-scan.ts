import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { invalidArgument, messageOf } from '../../../base/errors.js';
import { unlessDamaged } from '../../corruption.js';
import { codeOf } from '../errors.js';
import { laterCopyAmong, MIXED_COPIES } from '../files/later-copy.js';
import {
  depthOf,
  manifestNamedIn,
  readManifest,
  type ListedTable,
  type Manifest,
} from '../files/manifest.js';
import { DAMAGE_MARK, filesLike, MANIFEST, nameOfFile, numberOfFile, TABLE } from '../files/names.js';
import { blocksOf, isWholeTable, type TableBlock } from '../files/table.js';
import { rescueVersionsIn, versionsIn } from '../files/table-block.js';
import type { Version } from '../files/version.js';
import { readWriteLogs, versionsInCommit, writeLogsAmong } from '../files/write-log.js';

/** A range of keys, both ends included, at one depth of the database. A lesser depth was written later. */
export interface KeySpan {
  readonly firstKey: Buffer;
  readonly lastKey: Buffer;
  readonly depth: number;
}

/** A table, or an unbroken part of the write logs. */
export interface Source extends KeySpan {
  /** Yields the versions in key order. It may begin before `from`. */
  versions(from: Buffer): Iterable<Version>;
}

/** What the files of a damaged store still hold, and what they have lost. */
export interface FolderScan {
  readonly sources: Source[];
  /** The ranges of keys in which something was lost. */
  readonly holes: KeySpan[];
  /** One line for each file that is not as it should be. */
  readonly findings: string[];
  /** A file may be gone without leaving a hole. */
  mayLackFiles: boolean;
  /** The last commits may be gone. */
  isTorn: boolean;
}

const ALL_KEYS = { firstKey: Buffer.alloc(0), lastKey: Buffer.of(0xff) };
export const HOLE_OVER_ALL: KeySpan = { ...ALL_KEYS, depth: -Infinity };

// Write logs lie above all tables.
const ABOVE_TABLES = -(2 ** 50);
/** The depth of a table that no manifest lists is unknown. To be safe, its keys count as oldest and its holes as newest. */
export const UNLISTED = Infinity;

/**
 * Whether a hole may hold part of the commit that left a record at `depth`. A commit lies whole in one write
 * log, and then in one table of level 0. Only merges into deeper levels separate its records.
 */
export function mayShareCommit(hole: KeySpan, depth: number): boolean {
  if (hole.depth === ABOVE_TABLES || hole.depth === HOLE_OVER_ALL.depth || depth === UNLISTED) return true;
  return hole.depth === depth || (hole.depth > 0 && depth > 0);
}

/** Reads every file once, and changes none. */
export function scanFolder(folder: string): FolderScan {
  const names = readdirSync(folder);
  const scan: FolderScan = { sources: [], holes: [], findings: [], mayLackFiles: false, isTorn: false };
  const manifest = findManifest(folder, names, scan);
  const logs = writeLogsAmong(names, manifest?.logNumber ?? 0);
  const neededLog = manifest?.logNumber ? nameOfFile(manifest.logNumber, 'log') : undefined;
  if (neededLog && logs[0] !== neededLog) {
    scan.findings.push(`${neededLog} is missing, or the manifest is cut short`);
    scan.mayLackFiles = true;
  }
  addWriteLogs(folder, logs, manifest, scan);

  const tables = new Map(filesLike(TABLE, names).map((name) => [numberOfFile(name), name]));
  const missing = [...(manifest?.tables.values() ?? [])].filter(({ number }) => !tables.has(number));
  for (const table of missing) {
    scan.findings.push(`${nameOfFile(table.number, 'ldb')} is missing`);
    scan.holes.push(spanOf(table));
  }
  for (const [number, name] of tables) {
    const listed = manifest?.tables.get(number);
    // A table that no manifest names is left over from a merge. It is used only if other tables may be lost.
    if (listed || scan.mayLackFiles || missing.length > 0) addTable(folder, name, listed, scan);
  }
  for (const mark of filesLike(DAMAGE_MARK, names).filter(
    (name) => !manifest?.tables.has(numberOfFile(name)),
  )) {
    scan.findings.push(`the table that ${mark} names has been merged into others`);
    scan.holes.push(HOLE_OVER_ALL);
  }
  return scan;
}

function findManifest(folder: string, names: string[], scan: FolderScan): Manifest | undefined {
  const named = manifestNamedIn(readFile(folder, 'CURRENT'));
  const manifests = filesLike(MANIFEST, names);
  const name = manifests.find((candidate) => candidate === named) ?? manifests.at(-1);
  if (!named || (name && name !== named)) scan.findings.push('CURRENT is missing, or names no manifest');
  const read = (file: string): Buffer => readFile(folder, file);
  const current = name === undefined ? undefined : unlessDamaged(() => readManifest(read(name)));
  const later = current && laterCopyAmong(names, current, read);
  if (later) scan.findings.push(`${MIXED_COPIES}; the later one counts`);
  const manifest = later ?? current;
  if (manifest && !lacksLastMerge(manifest, names)) return manifest;
  scan.findings.push(name ? `${name} is damaged` : 'the manifest is missing');
  scan.mayLackFiles = true;
  return undefined;
}

/** A merge deletes its tables only once its edit is synced, so no crash leaves both a torn edit and a table gone. */
function lacksLastMerge({ isTorn, tables }: Manifest, names: string[]): boolean {
  const present = new Set(filesLike(TABLE, names).map(numberOfFile));
  return isTorn && [...tables.keys()].some((number) => !present.has(number));
}

function addWriteLogs(
  folder: string,
  names: string[],
  manifest: Manifest | undefined,
  scan: FolderScan,
): void {
  const files = names.map((name) => ({ name, bytes: readFile(folder, name) }));
  const { commits, isTorn } = readWriteLogs(files, manifest?.lastSequence);
  const stretches: Version[][] = [[]];
  for (const commit of commits) {
    if (commit.followsGap) {
      scan.findings.push(`commits are lost before the end of ${commit.file}`);
      scan.holes.push({ ...ALL_KEYS, depth: ABOVE_TABLES - 2 * stretches.length });
      stretches.push([]);
    }
    for (const version of versionsInCommit(commit)) stretches.at(-1)?.push(version);
  }
  stretches.forEach((versions, at) => {
    versions.sort((a, b) => a.key.compare(b.key));
    scan.sources.push({ ...ALL_KEYS, depth: ABOVE_TABLES - 2 * at - 1, versions: () => versions });
  });
  if (isTorn) scan.findings.push('the write log ends in a commit that is not whole');
  scan.isTorn = isTorn;
}

function addTable(folder: string, name: string, listed: ListedTable | undefined, scan: FolderScan): void {
  const file = readFile(folder, name).subarray(0, listed?.bytes);
  const blocks = blocksOf(file);
  if (!isWholeTable(file)) scan.findings.push(`${name} is cut short, or fails its checksums`);
  const span = listed ? spanOf(listed) : { ...extentOf(blocks), depth: UNLISTED };
  blocks.forEach(({ isWhole, lastKey = span.lastKey }, at) => {
    const firstKey = blocks[at - 1]?.lastKey ?? span.firstKey;
    if (!isWhole) scan.holes.push({ firstKey, lastKey, depth: listed ? span.depth : ABOVE_TABLES });
  });
  scan.sources.push({ ...span, versions: tableReader(folder, name, file.length) });
}

/** Reads the file anew each time. A closure made inside `addTable` would keep that function's blocks in memory. */
function tableReader(folder: string, name: string, length: number): Source['versions'] {
  return function* (from) {
    const file = readFile(folder, name).subarray(0, length);
    if (file.length < length)
      throw invalidArgument(
        `${join(folder, name)} has changed during the repair; stop the process that uses the store`,
      );
    for (const { bytes, isWhole, lastKey } of blocksOf(file)) {
      if (lastKey && lastKey.compare(from) < 0) continue;
      yield* isWhole ? (unlessDamaged(() => versionsIn(bytes)) ?? []) : rescueVersionsIn(bytes);
    }
  };
}

function spanOf(table: ListedTable): KeySpan {
  return { firstKey: table.firstKey, lastKey: table.lastKey, depth: depthOf(table) };
}

function extentOf(blocks: readonly TableBlock[]): Omit<KeySpan, 'depth'> {
  const [first] = blocks;
  const firstKey = first?.isWhole ? unlessDamaged(() => versionsIn(first.bytes))?.[0]?.key : undefined;
  // Copies, because a part of a buffer keeps all of it in memory.
  return {
    firstKey: Buffer.from(firstKey ?? ALL_KEYS.firstKey),
    lastKey: Buffer.from(blocks.at(-1)?.lastKey ?? ALL_KEYS.lastKey),
  };
}

/** Gives no bytes if the file is gone. Any other error stops the repair, because the file may well be whole. */
function readFile(folder: string, name: string): Buffer {
  try {
    return readFileSync(join(folder, name));
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return Buffer.alloc(0);
    throw invalidArgument(
      `cannot read ${join(folder, name)}: ${messageOf(cause)}; check its rights, or copy what the disk still gives to another folder, and repair that`,
      { cause },
    );
  }
}
