import { groupBy } from '../../../base/collections.js';
import { isWithin, type HeightRange } from '../../../base/ranges.js';
import { CorruptionError } from '../../corruption.js';
import type { Batch, ReadKey } from '../batch.js';
import { stripChecksum } from '../codec/bytes.js';
import { numberKey, PREFIX } from '../keys.js';
import { decodeRows, encodeRows, type Row } from './row.js';

export const LEAF_HEIGHTS = 256;

/** A leaf with more rows is split: it lists its heights, and each has a record of its own. */
const MAX_ROWS = 512;
const SPLIT = 0;

/** Maps each height that has failures to its rows, or to undefined if they are in a record of their own. */
type Contents = Map<number, readonly Row[] | undefined>;

export function leafStart(height: number): number {
  return height - (height % LEAF_HEIGHTS);
}

/** The index's rows for 256 heights. However busy they are, one height costs little more than its own rows. */
export class Leaf {
  private readonly contents: Contents = new Map();
  private isSplit = false;

  constructor(
    private readonly read: ReadKey,
    readonly start: number,
  ) {
    const key = numberKey(PREFIX.leaf, start);
    const raw = read(key);
    const bytes = raw && stripChecksum(key, raw);
    if (!bytes) return;
    this.isSplit = bytes[0] === SPLIT;
    this.contents = this.isSplit
      ? new Map(Array.from(bytes.subarray(1), (offset) => [start + offset, undefined]))
      : groupBy(decodeRows(start, bytes), ({ height }) => height);
  }

  /** Lists the heights that have rows, in ascending order. */
  heights(within?: HeightRange): number[] {
    return [...this.contents.keys()]
      .filter((height) => !within || isWithin(within, height))
      .sort((a, b) => a - b);
  }

  /** The rows are ordered by index. */
  rowsAt(height: number): readonly Row[] {
    if (!this.contents.has(height)) return [];
    return this.contents.get(height) ?? this.readOwnRecord(height);
  }

  /** Yields the rows within `heights` by position, in pieces that are each quick to read. */
  *pieces(heights: HeightRange, isDescending = false): Generator<Row[]> {
    const wanted = this.heights(heights);
    const batches = this.isSplit ? wanted.map((height) => [height]) : [wanted];
    for (const batch of isDescending ? batches.reverse() : batches) {
      const rows = batch.flatMap((height) => this.rowsAt(height));
      yield isDescending ? rows.reverse() : rows;
    }
  }

  /** Replaces the rows of these heights. An empty list removes them. */
  stage(batch: Batch, changes: ReadonlyMap<number, readonly Row[]>): void {
    for (const [height, rows] of changes) {
      if (rows.length > 0) this.contents.set(height, rows);
      else if (this.contents.delete(height) && this.isSplit)
        batch.delete(numberKey(PREFIX.blockRows, height));
    }
    const key = numberKey(PREFIX.leaf, this.start);
    const heights = this.heights();
    if (heights.length === 0) return batch.delete(key);
    if (!this.isSplit) {
      const rows = heights.flatMap((height) => this.rowsAt(height));
      if (rows.length <= MAX_ROWS) return batch.putRecord(key, encodeRows(this.start, rows));
      this.isSplit = true;
    }
    for (const [height, rows] of this.contents)
      if (rows) batch.putRecord(numberKey(PREFIX.blockRows, height), encodeRows(height, rows));
    batch.putRecord(key, Buffer.from([SPLIT, ...heights.map((height) => height - this.start)]));
  }

  private readOwnRecord(height: number): Row[] {
    const key = numberKey(PREFIX.blockRows, height);
    const raw = this.read(key);
    if (!raw) throw new CorruptionError(`the rows of height ${height} are missing`);
    return decodeRows(height, stripChecksum(key, raw));
  }
}
