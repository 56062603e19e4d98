import { groupBy } from '../../../base/collections.js';
import { HOUR_MS } from '../../../base/quantities.js';
import type { IndexedFields } from '../../../model/query/filter.js';
import type { BlockRange } from '../../../model/query/range.js';
import { CorruptionError } from '../../corruption.js';
import { groupIdOf, NO_BUCKET, type BucketId } from '../../index-buckets.js';
import { addTallies, type Tally } from '../../search-snapshot.js';
import type { Batch, ReadKey } from '../batch.js';
import { ByteReader, ByteWriter, stripChecksum } from '../codec/bytes.js';
import { MAX_TIME_MS, readTime, writeTime } from '../codec/time.js';
import { hexKey, periodKey, PREFIX } from '../keys.js';

/** A bucket's totals are a tree. A node at depth n lists a tally for each period of the nth length. */
const PERIOD_MS = [32 * 24 * HOUR_MS, 24 * HOUR_MS, HOUR_MS] as const;
const HOUR_DEPTH = PERIOD_MS.length - 1;
const AXES = ['heights', 'times'] as const;

export interface BucketRecord {
  readonly id: BucketId;
  /** `NO_BUCKET` has no fields. */
  readonly fields: IndexedFields | undefined;
  readonly tallies: readonly Tally[];
}

/** Gives an hour's new tally from its old one. */
export type HourEdit = (old: Tally | undefined) => Tally | undefined;

export function hourOf(time: number): number {
  return Math.floor(time / HOUR_MS) * HOUR_MS;
}

function periodAt(depth: number, time: number): number {
  return Math.floor(time / (PERIOD_MS[depth] ?? HOUR_MS));
}

export function decodeBucket(key: Buffer, raw: Buffer): BucketRecord {
  const id = key.toString('hex', 1);
  const input = new ByteReader(stripChecksum(key, raw));
  const code = input.varint();
  const names = input.sized().toString();
  const fields = {
    groupId: groupIdOf(id),
    errorCode: code === 0 ? null : code - 1,
    contracts: names ? names.split(' ') : [],
  };
  return { id, fields: id === NO_BUCKET ? undefined : fields, tallies: readTallies(input) };
}

/** Returns undefined if the store has no failure of the bucket. */
export function readBucket(read: ReadKey, id: BucketId): BucketRecord | undefined {
  const key = hexKey(PREFIX.bucket, id);
  const raw = read(key);
  return raw && decodeBucket(key, raw);
}

/** Gives a function that reads the fields of each bucket once. `known` has the buckets that are not stored yet. */
export function bucketFieldsReader(
  read: ReadKey,
  known = new Map<BucketId, IndexedFields>(),
): (id: BucketId) => IndexedFields | undefined {
  return (id) => {
    if (id === NO_BUCKET) return undefined;
    const fields = known.get(id) ?? readBucket(read, id)?.fields;
    if (!fields) throw new CorruptionError(`bucket ${id} is missing`);
    known.set(id, fields);
    return fields;
  };
}

/**
 * Covers a bucket's failures in a range with the largest tallies that lie inside it and pass `mayTake`. An hour has no
 * parts, so one that an end of the range cuts is given as it is, and any number of its failures may be inside.
 */
export function talliesIn(
  read: ReadKey,
  { id, tallies }: BucketRecord,
  range: BlockRange,
  mayTake: (tally: Tally) => boolean = () => true,
): { whole: Tally[]; cutHours: Tally[] } {
  const whole: Tally[] = [];
  const cutHours: Tally[] = [];
  const walk = (node: readonly Tally[], depth: number): void => {
    for (const tally of node) {
      if (AXES.some((axis) => tally[axis].to < range[axis].from || tally[axis].from > range[axis].to))
        continue;
      const isInside = AXES.every(
        (axis) => tally[axis].from >= range[axis].from && tally[axis].to <= range[axis].to,
      );
      if (isInside && mayTake(tally)) whole.push(tally);
      else if (depth === HOUR_DEPTH) cutHours.push(tally);
      else walk(readParts(read, id, depth, tally), depth + 1);
    }
  };
  walk(tallies, 0);
  return { whole, cutHours };
}

export function hourTally(read: ReadKey, id: BucketId, time: number): Tally | undefined {
  const key = periodKey(HOUR_DEPTH - 1, periodAt(HOUR_DEPTH - 1, time), id);
  return readNode(read, key)?.find(({ times }) => hourOf(times.from) === hourOf(time));
}

/** Edits hours, given by their starts, and sums the days and periods above them anew. */
export function stageBucket(
  batch: Batch,
  id: BucketId,
  fields: IndexedFields | undefined,
  edits: ReadonlyMap<number, HourEdit>,
): void {
  const read = batch.get;
  const editNode = (old: readonly Tally[], depth: number, hours: readonly number[]): Tally[] => {
    const node = new Map(old.map((tally) => [periodAt(depth, tally.times.from), tally]));
    for (const [period, within] of groupBy(hours, (hour) => periodAt(depth, hour))) {
      let tally = node.get(period);
      if (depth === HOUR_DEPTH) {
        tally = edits.get(period * HOUR_MS)?.(tally);
      } else {
        const parts = editNode(tally ? readParts(read, id, depth, tally) : [], depth + 1, within);
        stageNode(batch, periodKey(depth, period, id), new ByteWriter(), parts);
        tally = parts.reduce<Tally | undefined>(addTallies, undefined);
      }
      if (tally) node.set(period, tally);
      else node.delete(period);
    }
    return [...node.values()].sort((a, b) => a.times.from - b.times.from);
  };

  const head = new ByteWriter().varint((fields?.errorCode ?? -1) + 1);
  head.sized(Buffer.from(fields?.contracts.toSorted().join(' ') ?? ''));
  const tallies = editNode(readBucket(read, id)?.tallies ?? [], 0, [...edits.keys()]);
  stageNode(batch, hexKey(PREFIX.bucket, id), head, tallies);
}

function readParts(read: ReadKey, id: BucketId, depth: number, { times }: Tally): Tally[] {
  const parts = readNode(read, periodKey(depth, periodAt(depth, times.from), id));
  if (!parts) throw new CorruptionError(`some totals of bucket ${id} are missing`);
  return parts;
}

function readNode(read: ReadKey, key: Buffer): Tally[] | undefined {
  const raw = read(key);
  return raw && readTallies(new ByteReader(stripChecksum(key, raw)));
}

function stageNode(batch: Batch, key: Buffer, out: ByteWriter, tallies: readonly Tally[]): void {
  if (tallies.length === 0) return batch.delete(key);
  let previous = 0;
  for (const { count, heights, times } of tallies) {
    out
      .varint(count)
      .varint(heights.from)
      .varint(heights.to - heights.from);
    writeTime(out, times.from, previous);
    out.varint(times.to - times.from);
    previous = times.to;
  }
  batch.putRecord(key, out.finish());
}

function readTallies(input: ByteReader): Tally[] {
  const tallies: Tally[] = [];
  for (let previous = 0; !input.atEnd;) {
    const count = input.varint();
    const lowest = input.varint();
    const heights = { from: lowest, to: input.after(lowest) };
    const earliest = readTime(input, previous);
    previous = input.after(earliest, MAX_TIME_MS);
    tallies.push({ count, heights, times: { from: earliest, to: previous } });
  }
  return tallies;
}
