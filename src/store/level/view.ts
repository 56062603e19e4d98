import { contains, firstFrom, isWithin, overlap, type HeightRange } from '../../base/ranges.js';
import {
  MAX_INDEX,
  comparePositions,
  type BlockRef,
  type Id,
  type TransactionRef,
  type Position,
} from '../../model/ids.js';
import { failureOf, type BlockRecord, type BlockSummary, type Failure } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { countWhole, firstWholeFrom, type Coverage } from '../coverage.js';
import { byteLimit } from '../sizes.js';
import type { BlockAndEntry, Page } from '../store.js';
import { readRecord, type Database, type ReadKey } from './batch.js';
import { readBlock, readUnderKeys } from './block-reader.js';
import { ByteReader, stripChecksum } from './codec/bytes.js';
import { decodeEntry, transactionIdIn } from './codec/entry.js';
import { decodeEntryList, tagOf, type EntryMark, type StoredEntry } from './codec/entry-list.js';
import { decodeRun, RUN_LENGTH, runStart, summaryOf, type Slot } from './codec/run.js';
import type { TableGuard } from './files/table-guard.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { blockOverflowKey, numberIn, numberKey, positionIn, PREFIX, transactionOverflowKey } from './keys.js';
import { inSearchIndex } from './search-index/damage.js';
import { Leaf, leafStart } from './search-index/leaf.js';
import { Snapshot } from './snapshot.js';
import type { State } from './state.js';

const HELD_STATES = ['complete', 'placeholder', 'partial'] as const;
const FIRST_POSITION: Position = { height: 0, index: 0 };
const LAST_POSITION: Position = { height: Number.MAX_SAFE_INTEGER, index: MAX_INDEX };

/** The store as one commit left it: a snapshot, and the state that was taken together with it. */
export class View extends Snapshot {
  constructor(
    db: Database,
    guard: TableGuard,
    readonly state: State,
  ) {
    super(db, guard);
  }

  get coverage(): Coverage {
    return this.state.coverage;
  }

  summary(block: BlockRef): BlockSummary | undefined {
    const slot = this.#slot(block);
    return slot && summaryOf(slot);
  }

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    const whole = firstWholeFrom(this.coverage, height);
    const firstPartial = firstFrom(this.coverage.partial ?? [], height) ?? Infinity;
    if (firstPartial < whole) {
      const last = Math.min(whole, Number.MAX_SAFE_INTEGER);
      const runs = { gte: numberKey(PREFIX.run, runStart(firstPartial)), lte: numberKey(PREFIX.run, last) };
      for await (const [key, raw] of this.scan(runs, false)) {
        const slot = decodeRun(stripChecksum(key, raw), numberIn(key)).find(
          ({ header }) => header.height >= firstPartial,
        );
        if (slot) return summaryOf(slot);
      }
    }
    return whole < Infinity ? this.summary(whole) : undefined;
  }

  block(block: BlockRef, maxBytes?: number): BlockRecord | undefined {
    const slot = this.#slot(block);
    return slot && this.blockIn(slot, maxBytes);
  }

  /** Yields the slots of these heights, one run at a time. */
  *runsIn(heights: HeightRange): Generator<Slot[]> {
    for (let start = runStart(heights.from); start <= heights.to; start += RUN_LENGTH)
      yield this.slotsIn(overlap(heights, { from: start, to: start + RUN_LENGTH - 1 }));
  }

  blockIn(slot: Slot, maxBytes?: number): BlockRecord {
    return readBlock(this.get, slot, this.state.dictionary, maxBytes);
  }

  /** Looks in the block's own list and not in an index, so that a lost key cannot read as "did not fail". */
  find(block: BlockRef, transaction: TransactionRef, maxBytes?: number): BlockAndEntry | undefined {
    const slot = this.#slot(block);
    if (!slot) return undefined;
    const items = decodeEntryList(slot.entryList);
    const stored = this.#pick(slot, items, transaction);
    const entry =
      stored && byteLimit(maxBytes)(decodeEntry(stored.record, stored.index, this.state.dictionary));
    return { block: { failures: items.length, ...slot.header }, entry };
  }

  /** The position must be held. */
  failureAt({ height, index }: Position): Failure {
    return this.failureIn(this.#indexedSlot(height), index);
  }

  /** The slot must list the index. */
  failureIn(slot: Slot, index: number): Failure {
    return failureOf(
      decodeEntry(this.#storedAt(slot, index).record, index, this.state.dictionary),
      slot.header,
    );
  }

  /** Gives the block's undecoded entries, by ascending index. */
  storedIn(slot: Slot): StoredEntry[] {
    return decodeEntryList(slot.entryList).map((item) =>
      'record' in item ? item : readUnderKeys(this.get, slot, item.index),
    );
  }

  async failuresOf(transactionId: Id, { limit, after }: Page, maxBytes?: number): Promise<Failure[]> {
    const span = { first: after ?? FIRST_POSITION, last: LAST_POSITION };
    const positions = await this.positionsOf(transactionId, span, limit + 1, false);
    const page = positions
      .filter((position) => !after || comparePositions(position, after) > 0)
      .slice(0, limit);
    const withinLimit = byteLimit(maxBytes);
    return page.map((position) => {
      const failure = this.failureAt(position);
      if (failure.transactionId === transactionId) return withinLimit(failure);
      throw new CorruptionError(`the index of id ${transactionId} points to the wrong record`);
    });
  }

  /** Up to `limit` positions of an id within `span`, both ends included, in order. */
  async positionsOf(
    transactionId: Id,
    { first, last }: { first: Position; last: Position },
    limit: number,
    isDescending: boolean,
  ): Promise<Position[]> {
    const { listed, overflowed } = TRANSACTION_INDEX.decode(this.get(TRANSACTION_INDEX.keyOf(transactionId)));
    const idAt = ({ height, index }: Position): Id =>
      transactionIdIn(this.#storedAt(this.#indexedSlot(height), index).record);
    const positions = listed.filter(
      (position) =>
        TRANSACTION_INDEX.isMatch(transactionId, idAt(position)) &&
        comparePositions(position, first) >= 0 &&
        comparePositions(position, last) <= 0,
    );
    if (overflowed > 0) {
      const keys = {
        gte: transactionOverflowKey(transactionId, first),
        lte: transactionOverflowKey(transactionId, last),
      };
      const most = positions.length + limit;
      for await (const [key] of this.scan(keys, isDescending))
        if (positions.push(positionIn(key)) >= most) break;
    }
    positions.sort(comparePositions);
    return (isDescending ? positions.reverse() : positions).slice(0, limit);
  }

  /** `read` must give the same index of ids as this view. A commit passes its batch, which caches the keys. */
  heightOf(blockId: Id, read: ReadKey): number | undefined {
    return this.#slotWith(blockId, read)?.header.height;
  }

  /** The slots of the run that begins at `start`, or just the one at height `only`. */
  run(start: number, only?: number): Slot[] {
    const bytes = readRecord(this.get, numberKey(PREFIX.run, start));
    if (bytes) return this.#unlessOutdated(decodeRun(bytes, start, only));
    this.#checkEmptied({ from: start, to: start + RUN_LENGTH - 1 });
    return [];
  }

  /**
   * Gives the slots of some heights within one run. It checks them against the coverage, so that a lost run cannot pass
   * for blocks without failures.
   */
  slotsIn(heights: HeightRange): Slot[] {
    const { from, to } = heights;
    const { partial = [] } = this.coverage;
    const slots = this.run(runStart(from), from === to ? from : undefined).filter(({ header }) =>
      isWithin(heights, header.height),
    );
    const whole = slots.filter(({ header }) => !contains(partial, header.height));
    if (whole.length === countWhole(this.coverage, heights)) return slots;
    throw new CorruptionError(`blocks between heights ${from} and ${to} are missing`);
  }

  /** Damage can uncover an outdated version of a run, with an empty list that a witness has since disproved. */
  #unlessOutdated(slots: Slot[]): Slot[] {
    const { checked = [] } = this.coverage;
    const outdated = slots.find(({ header }) => !header.crossChecked && contains(checked, header.height));
    if (outdated)
      throw new CorruptionError(
        `the latest version of the block at height ${outdated.header.height} is missing`,
      );
    return slots;
  }

  /** Within a `partial` range the coverage cannot tell a lost run from a pruned one, but the search index can. */
  #checkEmptied(run: HeightRange): void {
    if ((firstFrom(this.coverage.partial ?? [], run.from) ?? Infinity) > run.to) return;
    const [height] = inSearchIndex(() => new Leaf(this.get, leafStart(run.from)).heights(run));
    if (height !== undefined) throw new CorruptionError(`the block at height ${height} is missing`);
  }

  #slot(block: BlockRef): Slot | undefined {
    return typeof block === 'number' ? this.#slotAt(block) : this.#slotWith(block);
  }

  #slotAt(height: number): Slot | undefined {
    const { coverage } = this;
    const state = HELD_STATES.find((candidate) => contains(coverage[candidate] ?? [], height));
    if (!state) return undefined;
    const [slot] = this.run(runStart(height), height);
    if (state !== 'partial' && slot?.header.state !== state)
      throw new CorruptionError(`the ${state} block at height ${height} is missing`);
    return slot;
  }

  #slotWith(blockId: Id, read = this.get): Slot | undefined {
    const { listed, overflowed } = BLOCK_INDEX.decode(read(BLOCK_INDEX.keyOf(blockId)));
    const overflow = overflowed > 0 ? this.get(blockOverflowKey(blockId)) : undefined;
    for (const height of overflow ? [new ByteReader(overflow).varint()] : listed) {
      const slot = this.#slotAt(height);
      if (BLOCK_INDEX.isMatch(blockId, slot?.header.id)) return slot;
    }
    return undefined;
  }

  #indexedSlot(height: number): Slot {
    const slot = this.#slotAt(height);
    if (!slot) throw new CorruptionError(`an index points to height ${height}, which is not held`);
    return slot;
  }

  #pick(
    slot: Slot,
    items: readonly (StoredEntry | EntryMark)[],
    transaction: TransactionRef,
  ): StoredEntry | undefined {
    const isIndex = typeof transaction === 'number';
    const tag = isIndex || slot.entryList.isInline ? undefined : tagOf(transaction);
    for (const item of items.toReversed()) {
      if (isIndex ? item.index !== transaction : 'tag' in item && item.tag !== tag) continue;
      const stored = 'record' in item ? item : readUnderKeys(this.get, slot, item.index);
      if (isIndex || transactionIdIn(stored.record) === transaction) return stored;
    }
    return undefined;
  }

  #storedAt(slot: Slot, index: number): StoredEntry {
    if (!slot.entryList.isInline) return readUnderKeys(this.get, slot, index);
    const stored = this.#pick(slot, decodeEntryList(slot.entryList), index);
    if (!stored) throw new CorruptionError(`entry ${index} at height ${slot.header.height} is missing`);
    return stored;
  }
}
