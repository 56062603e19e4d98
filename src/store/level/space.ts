import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoreError } from '../../base/errors.js';
import { countHeights, hull, type HeightRange } from '../../base/ranges.js';
import { triedHeights } from '../coverage.js';
import type { DiskUse } from '../store.js';
import { Batch, type Database } from './batch.js';
import type { Connection } from './connection.js';
import { writeFailed } from './errors.js';
import { holdsRecords } from './folder.js';
import { FORMAT_KEY, GARBAGE_KEY, keysUnder, numberKey, PREFIX } from './keys.js';
import type { Plan } from './plan.js';
import { OVERHEAD_BYTES } from './stage-blocks.js';
import type { View } from './view.js';

/** The keys under these prefixes begin with a height, and hold most of what a block takes. */
const BY_HEIGHT = [PREFIX.run, PREFIX.entry, PREFIX.accounts, PREFIX.omission, PREFIX.leaf];
const BY_ID = [PREFIX.blockBucket, PREFIX.transactionBucket];
const BEFORE_ALL_KEYS = Buffer.of(0);
const PAST_ALL_KEYS = Buffer.of(0xff);
/** A compaction goes in slices, because closing has to wait for the one under way. */
const BYTES_PER_SLICE = 32 * 2 ** 20;

export async function diskUse({ folder, latest }: Connection): Promise<DiskUse> {
  const { coverage, garbageBytes: garbage } = latest.state;
  const total = await bytesIn(folder);
  // The write log can make a small store look many times as large as what it holds.
  const live = Math.min(total, OVERHEAD_BYTES * (countHeights(coverage.complete) + 2 * coverage.failures));
  return { total, garbage, garbageShare: garbage && garbage / (garbage + live) };
}

/** Counts only files that a removal can make smaller. Otherwise the size limit would empty the store in vain. */
async function bytesIn(folder: string): Promise<number> {
  const names = (await readdir(folder)).filter(holdsRecords);
  // A compaction may take a file away meanwhile.
  const files = await Promise.all(names.map((name) => stat(join(folder, name)).catch(ignoreError)));
  return files.reduce((sum, file) => sum + (file?.size ?? 0), 0);
}

/** Counts only what has been written to tables, which after a compaction is everything. */
export async function bytesOfHeights(db: Database, { from, to }: HeightRange): Promise<number> {
  const sizes = BY_HEIGHT.map((prefix) =>
    db.approximateSize(numberKey(prefix, from), numberKey(prefix, to + 1)),
  );
  return (await Promise.all(sizes)).reduce((sum, size) => sum + size, 0);
}

/** See `StoreBackend.compact`. */
export async function compact(connection: Connection, signal: AbortSignal): Promise<number> {
  const flushMemoryTable = (): Promise<void> =>
    connection.read(({ db }) => db.compactRange(BEFORE_ALL_KEYS, BEFORE_ALL_KEYS));
  const { total, garbage } = await diskUse(connection);
  await flushMemoryTable();
  await connection.write(planCompaction);
  const { db: compacted, coverage } = connection.latest;
  // Old snapshots must be released first, because LevelDB keeps whatever they can still see.
  await Promise.all(connection.releasing);
  for (const [start, end] of compactionSlices(total, hull(triedHeights(coverage)) ?? { from: 0, to: 0 })) {
    if (signal.aborted) return total;
    await connection.read(({ db }) => db.compactRange(start, end));
  }
  await connection.write(({ db, state }) => {
    // LevelDB reports a failed compaction only by failing the next write. That may have been another commit, after
    // which the database was reopened.
    if (db !== compacted) throw writeFailed(connection.folder, 'a compaction was cut short');
    const garbageBytes = Math.max(0, state.garbageBytes - garbage);
    const batch = new Batch();
    batch.putNumber(GARBAGE_KEY, garbageBytes);
    return { operations: batch.operations, applied: () => ({ ...state, garbageBytes }) };
  });
  // A replaced table that a query was still reading is deleted only by the next flush.
  await Promise.all(connection.releasing);
  await flushMemoryTable();
  // This counts the tables in use. The folder may also hold some that are replaced already, or still being written.
  return connection.read((view) => view.hold(view.db.approximateSize(BEFORE_ALL_KEYS, PAST_ALL_KEYS)));
}

/**
 * Drops the ids of removed blocks, which only streams that keep up need. It also touches both ends of the
 * keys: LevelDB rewrites a table of its lowest level only if a table above overlaps it.
 */
async function planCompaction(view: View): Promise<Plan> {
  const batch = new Batch(view.get);
  for (const key of await view.db.keys(keysUnder(PREFIX.removedIds)).all()) batch.delete(key);
  const format = view.get(FORMAT_KEY);
  if (format) batch.put(FORMAT_KEY, format);
  batch.delete(PAST_ALL_KEYS);
  return { operations: batch.operations, applied: () => view.state };
}

/** Gives the first and last key of each slice. Together the slices cover all keys. */
function compactionSlices(bytes: number, heights: HeightRange): [Buffer, Buffer][] {
  const count = Math.min(256, Math.floor(bytes / BYTES_PER_SLICE));
  const fractions = Array.from({ length: count }, (_, slice) => slice / count);
  const heightAt = (fraction: number): number =>
    Math.floor(heights.from + fraction * (heights.to - heights.from));
  const starts = [
    BEFORE_ALL_KEYS,
    ...BY_HEIGHT.flatMap((prefix) => fractions.map((fraction) => numberKey(prefix, heightAt(fraction)))),
    ...BY_ID.flatMap((prefix) => fractions.map((fraction) => Buffer.of(prefix, 256 * fraction))),
  ].sort((a, b) => a.compare(b));
  return starts.map((start, at) => [start, starts[at + 1] ?? PAST_ALL_KEYS]);
}
