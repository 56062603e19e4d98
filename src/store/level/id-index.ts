import { comparePositions, type Id, type Position } from '../../model/ids.js';
import { CorruptionError } from '../corruption.js';
import type { Batch } from './batch.js';
import { ByteReader, ByteWriter } from './codec/bytes.js';
import { blockOverflowKey, bucketKey, PREFIX, transactionOverflowKey, type Prefix } from './keys.js';

/** Bounds the records that a lookup reads to tell colliding ids apart. */
export const MAX_LISTED = 8;

/** The locations of the records of all ids that share one short key. */
export interface Bucket<Location> {
  readonly listed: readonly Location[];
  /** How many more locations there are, each under a key with the whole id. */
  readonly overflowed: number;
}

interface Layout<Location> {
  readonly bucketPrefix: Prefix;
  readonly compare: (a: Location, b: Location) => number;
  readonly write: (out: ByteWriter, location: Location) => ByteWriter;
  readonly read: (input: ByteReader) => Location;
  readonly overflow: (id: Id, location: Location) => { key: Buffer; value: Buffer };
}

/**
 * Finds records by id through short keys. It has no checksums, because readers check each location against the whole id
 * in the record.
 */
export class IdIndex<Location> {
  constructor(private readonly layout: Layout<Location>) {}

  keyOf(id: Id): Buffer {
    return bucketKey(this.layout.bucketPrefix, id);
  }

  decode(bytes: Buffer | undefined): Bucket<Location> {
    const listed: Location[] = [];
    if (!bytes) return { listed, overflowed: 0 };
    const input = new ByteReader(bytes);
    const overflowed = input.varint();
    while (!input.atEnd) listed.push(this.layout.read(input));
    return { listed, overflowed };
  }

  /** Whether a listed record with id `found` is the one wanted. Throws if it cannot belong in the bucket. */
  isMatch(wanted: Id, found: Id | undefined): boolean {
    if (found === wanted) return true;
    if (found !== undefined && this.keyOf(found).equals(this.keyOf(wanted))) return false;
    throw new CorruptionError(`the index of id ${wanted} points to the wrong record`);
  }

  add(batch: Batch, id: Id, location: Location): void {
    const key = this.keyOf(id);
    const { listed, overflowed } = this.decode(batch.get(key));
    if (listed.length < MAX_LISTED)
      return this.#store(batch, key, { listed: [...listed, location], overflowed });
    const overflow = this.layout.overflow(id, location);
    batch.put(overflow.key, overflow.value);
    this.#store(batch, key, { listed, overflowed: overflowed + 1 });
  }

  remove(batch: Batch, id: Id, location: Location): void {
    const key = this.keyOf(id);
    const { listed, overflowed } = this.decode(batch.get(key));
    const others = listed.filter((other) => this.layout.compare(other, location) !== 0);
    if (others.length < listed.length) return this.#store(batch, key, { listed: others, overflowed });
    if (overflowed === 0) throw new CorruptionError(`id ${id} is missing from its index`);
    batch.delete(this.layout.overflow(id, location).key);
    this.#store(batch, key, { listed, overflowed: overflowed - 1 });
  }

  #store(batch: Batch, key: Buffer, { listed, overflowed }: Bucket<Location>): void {
    if (listed.length === 0 && overflowed === 0) return batch.delete(key);
    const out = new ByteWriter().varint(overflowed);
    for (const location of listed) this.layout.write(out, location);
    batch.put(key, out.finish());
  }
}

/** From block ids to heights. */
export const BLOCK_INDEX = new IdIndex<number>({
  bucketPrefix: PREFIX.blockBucket,
  compare: (a, b) => a - b,
  write: (out, height) => out.varint(height),
  read: (input) => input.varint(),
  overflow: (id, height) => ({ key: blockOverflowKey(id), value: new ByteWriter().varint(height).finish() }),
});

export const TRANSACTION_INDEX = new IdIndex<Position>({
  bucketPrefix: PREFIX.transactionBucket,
  compare: comparePositions,
  write: (out, { height, index }) => out.varint(height).varint(index),
  read: (input) => ({ height: input.varint(), index: input.index() }),
  overflow: (id, position) => ({ key: transactionOverflowKey(id, position), value: Buffer.alloc(0) }),
});
