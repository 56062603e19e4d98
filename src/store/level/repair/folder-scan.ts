import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { invalidArgument, messageOf } from '../../../base/errors.js';
import { unlessDamaged } from '../../corruption.js';
import { codeOf } from '../errors.js';
import { laterCopyAmong, MIXED_COPIES } from '../files/check.js';
import {
  depthOf,
  manifestNamedIn,
  readManifest,
  type ListedTable,
  type Manifest,
} from '../files/manifest.js';
import {
  DAMAGE_MARK,
  filesLike,
  MANIFEST,
  nameOfFile,
  numberOfFile,
  TABLE,
  type Files,
} from '../files/names.js';
import { blocksOf, isWholeTable, type TableBlock } from '../files/table.js';
import { rescueVersionsIn, versionsIn } from '../files/table-block.js';
import type { Version } from '../files/version.js';
import { readWriteLogs, versionsInCommit } from '../files/write-log.js';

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

/** What the files of a damaged store still hold, and what they have lost. It reads every file, and changes none. */
export class FolderScan {
  readonly sources: Source[] = [];
  /** The ranges of keys in which something was lost. */
  readonly holes: KeySpan[] = [];
  /** One line for each file that is not as it should be. */
  readonly findings: string[] = [];
  /** A file may be gone without leaving a hole. */
  mayLackFiles = false;
  /** The last commits may be gone. */
  isTorn = false;

  constructor(private readonly folder: string) {
    const files: Files = { names: readdirSync(folder), read: (name) => readFile(folder, name) };
    const tables = new Map(filesLike(TABLE, files.names).map((name) => [numberOfFile(name), name]));
    const manifest = this.findManifest(files, tables);
    this.addWriteLogs(files, manifest);
    const missing = [...(manifest?.tables.values() ?? [])].filter(({ number }) => !tables.has(number));
    for (const table of missing) this.addHole(spanOf(table), `${nameOfFile(table.number, 'ldb')} is missing`);
    for (const [number, name] of tables) {
      const listed = manifest?.tables.get(number);
      // A table that no manifest names is left over from a merge. It is used only if other tables may be lost.
      if (listed || this.mayLackFiles || missing.length > 0) this.addTable(name, listed);
    }
    for (const mark of filesLike(DAMAGE_MARK, files.names))
      if (!manifest?.tables.has(numberOfFile(mark)))
        this.addHole(HOLE_OVER_ALL, `the table that ${mark} names has been merged into others`);
  }

  private addHole(hole: KeySpan, finding: string): void {
    this.holes.push(hole);
    this.findings.push(finding);
  }

  private findManifest(files: Files, tables: ReadonlyMap<number, string>): Manifest | undefined {
    const named = manifestNamedIn(files.read('CURRENT'));
    const manifests = filesLike(MANIFEST, files.names);
    const name = manifests.find((candidate) => candidate === named) ?? manifests.at(-1);
    if (!named || (name && name !== named)) this.findings.push('CURRENT is missing, or names no manifest');
    const current = name ? unlessDamaged(() => readManifest(readFile(this.folder, name))) : undefined;
    const later = current && laterCopyAmong(files, current);
    if (later) this.findings.push(`${MIXED_COPIES}; the later one counts`);
    const manifest = later ?? current;
    // A merge deletes its tables only once its edit is synced, so no crash leaves both a torn edit and a table gone.
    const lacksLastMerge =
      manifest?.isTorn && [...manifest.tables.keys()].some((number) => !tables.has(number));
    if (manifest && !lacksLastMerge) return manifest;
    this.findings.push(name ? `${name} is damaged` : 'the manifest is missing');
    this.mayLackFiles = true;
    return undefined;
  }

  private addWriteLogs(files: Files, manifest: Manifest | undefined): void {
    const { commits, isTorn, missing } = readWriteLogs(files, manifest);
    if (missing) this.findings.push(`${missing} is missing, or the manifest is cut short`);
    this.mayLackFiles ||= missing !== undefined;
    const stretches: Version[][] = [[]];
    for (const commit of commits) {
      if (commit.followsGap) {
        const hole = { ...ALL_KEYS, depth: ABOVE_TABLES - 2 * stretches.length };
        this.addHole(hole, `commits are lost before the end of ${commit.file}`);
        stretches.push([]);
      }
      for (const version of versionsInCommit(commit)) stretches.at(-1)?.push(version);
    }
    stretches.forEach((versions, at) => {
      versions.sort((a, b) => a.key.compare(b.key));
      this.sources.push({ ...ALL_KEYS, depth: ABOVE_TABLES - 2 * at - 1, versions: () => versions });
    });
    if (isTorn) this.findings.push('the write log ends in a commit that is not whole');
    this.isTorn = isTorn;
  }

  private addTable(name: string, listed: ListedTable | undefined): void {
    const file = readFile(this.folder, name).subarray(0, listed?.bytes);
    const blocks = blocksOf(file);
    if (!isWholeTable(file)) this.findings.push(`${name} is cut short, or fails its checksums`);
    const span = listed ? spanOf(listed) : spanOfUnlisted(blocks);
    blocks.forEach(({ isWhole, lastKey = span.lastKey }, at) => {
      const firstKey = blocks[at - 1]?.lastKey ?? span.firstKey;
      if (!isWhole) this.holes.push({ firstKey, lastKey, depth: listed ? span.depth : ABOVE_TABLES });
    });
    this.sources.push({ ...span, versions: tableReader(this.folder, name, file.length) });
  }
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

function spanOfUnlisted(blocks: readonly TableBlock[]): KeySpan {
  const [first] = blocks;
  const firstKey = first?.isWhole ? unlessDamaged(() => versionsIn(first.bytes))?.[0]?.key : undefined;
  // Copies, because a part of a buffer keeps all of it in memory.
  return {
    firstKey: Buffer.from(firstKey ?? ALL_KEYS.firstKey),
    lastKey: Buffer.from(blocks.at(-1)?.lastKey ?? ALL_KEYS.lastKey),
    depth: UNLISTED,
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
