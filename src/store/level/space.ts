import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { countHeights, type HeightRange } from '../../base/ranges.js';
import type { DiskUse } from '../store.js';
import { Batch, type Database } from './batch.js';
import { holdsRecords } from './folder.js';
import { FORMAT_KEY, keysUnder, numberKey, PREFIX, type Prefix } from './keys.js';
import type { Plan } from './plan.js';
import { OVERHEAD_BYTES } from './stage-blocks.js';
import { stageGarbage, type State } from './state.js';
import type { View } from './view.js';

/** The keys under these prefixes begin with a height, and hold most of what a block takes. */
const BY_HEIGHT: readonly Prefix[] = [
  PREFIX.run,
  PREFIX.entry,
  PREFIX.accounts,
  PREFIX.omission,
  PREFIX.leaf,
];
const BY_ID: readonly Prefix[] = [PREFIX.blockBucket, PREFIX.transactionBucket];
const PAST_ALL_KEYS = Buffer.of(0xff);
/** A compaction goes in slices, because closing has to wait for the one under way. */
const BYTES_PER_SLICE = 32 * 2 ** 20;

export async function diskUse(folder: string, { coverage, garbageBytes: garbage }: State): Promise<DiskUse> {
  const total = await bytesIn(folder);
  // The write log can make a small store look many times as large as what it holds.
  const live = Math.min(total, OVERHEAD_BYTES * (countHeights(coverage.complete) + 2 * coverage.failures));
  return { total, garbage, garbageShare: garbage && garbage / (garbage + live) };
}

/** Counts only files that a removal can make smaller. Otherwise the size limit would empty the store in vain. */
async function bytesIn(folder: string): Promise<number> {
  const names = (await readdir(folder)).filter(holdsRecords);
  // A compaction may take a file away meanwhile.
  const sizes = names.map((name) =>
    stat(join(folder, name)).then(
      ({ size }) => size,
      () => 0,
    ),
  );
  return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
}

/** Counts only what has been written to tables, which after a compaction is everything. */
export async function bytesOfHeights(db: Database, { from, to }: HeightRange): Promise<number> {
  const sizes = BY_HEIGHT.map((prefix) =>
    db.approximateSize(numberKey(prefix, from), numberKey(prefix, to + 1)),
  );
  return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
}

/** Counts the tables in use. The folder may also hold some that are replaced already, or still being written. */
export function bytesOfTables(db: Database): Promise<number> {
  return db.approximateSize(Buffer.of(0), PAST_ALL_KEYS);
}

/** Writes out the memory table. Call it before `planCompaction`. */
export function flush(db: Database): Promise<void> {
  return db.compactRange(Buffer.of(0), Buffer.of(0));
}

/**
 * Drops the ids of removed blocks, which only streams that keep up need. It also touches both ends of the
 * keys: LevelDB rewrites a table of its lowest level only if a table above overlaps it.
 */
export async function planCompaction(view: View): Promise<Plan> {
  const batch = new Batch(view.get);
  for (const key of await view.db.keys(keysUnder(PREFIX.removedIds)).all()) batch.delete(key);
  const format = view.get(FORMAT_KEY);
  if (format) batch.put(FORMAT_KEY, format);
  batch.delete(PAST_ALL_KEYS);
  return { operations: batch.operations, applied: () => view.state };
}

export function planGarbageGone({ state, get }: View, bytes: number): Plan {
  const garbageBytes = Math.max(0, state.garbageBytes - bytes);
  const batch = new Batch(get);
  stageGarbage(batch, garbageBytes);
  return { operations: batch.operations, applied: () => ({ ...state, garbageBytes }) };
}

/** Gives the first and last key of each slice. Together the slices cover all keys. */
export function compactionSlices(bytes: number, heights: HeightRange): [Buffer, Buffer][] {
  const count = Math.min(256, Math.floor(bytes / BYTES_PER_SLICE));
  const fractions = Array.from({ length: count }, (_, slice) => slice / count);
  const heightAt = (fraction: number): number =>
    Math.floor(heights.from + fraction * (heights.to - heights.from));
  const starts = [
    Buffer.of(0),
    ...BY_HEIGHT.flatMap((prefix) => fractions.map((fraction) => numberKey(prefix, heightAt(fraction)))),
    ...BY_ID.flatMap((prefix) => fractions.map((fraction) => Buffer.of(prefix, 256 * fraction))),
  ].sort((a, b) => a.compare(b));
  return starts.map((start, at) => [start, starts[at + 1] ?? PAST_ALL_KEYS]);
}
