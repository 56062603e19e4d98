import {
  clip,
  contains,
  countHeights,
  firstFrom,
  isWithin,
  overlap,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import { MAX_INDEX, type BlockRef, type Id, type TransactionRef } from '../../flow/ids.js';
import type { Holdings } from '../decide.js';
import {
  headerOf,
  type BlockRecord,
  type BlockSummary,
  type Entry,
  type Failure,
  type Omission,
} from '../records.js';
import { comparePositions, type Alert, type Coverage, type Notes, type Position } from '../store.js';
import type { ReadKey } from './batch.js';
import { ByteReader, Damage, unseal } from './codec/bytes.js';
import { decodeAccounts, decodeEntry, transactionIdIn } from './codec/entry.js';
import { decodeRun, entryMarks, RUN_LENGTH, runStart, summaryOf, tagOf, type Slot } from './codec/run.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import {
  accountsKey,
  blockOverflowKey,
  entryKey,
  keysFrom,
  numberIn,
  numberKey,
  omissionKey,
  textKey,
  positionIn,
  PREFIX,
  transactionOverflowKey,
  type KeyRange,
} from './keys.js';
import type { Database, State } from './state.js';

const HELD_STATES = ['complete', 'placeholder', 'partial'] as const;
const FIRST_POSITION: Position = { height: 0, index: 0 };
const LAST_POSITION: Position = { height: Number.MAX_SAFE_INTEGER, index: MAX_INDEX };
/** A scan reads more at a time the longer it goes on. */
const RECORDS_PER_READ = { first: 16, most: 512 };

type Snapshot = ReturnType<Database['snapshot']>;

/**
 * The store as one commit left it. Batches land on another thread, even between two synchronous
 * reads, so every read goes through a snapshot that was taken together with the state.
 */
export class View implements Holdings {
  readonly #options: { snapshot: Snapshot; keyEncoding: 'buffer'; valueEncoding: 'buffer' };
  readonly #readsUnderWay = new Set<Promise<unknown>>();

  constructor(
    readonly db: Database,
    readonly state: State,
  ) {
    this.#options = { snapshot: db.snapshot(), keyEncoding: 'buffer', valueEncoding: 'buffer' };
  }

  get coverage(): Coverage {
    return this.state.coverage;
  }

  get notes(): Notes {
    return this.state.notes;
  }

  /** Lets the reads under way finish. None may start afterwards. */
  async release(): Promise<void> {
    await Promise.allSettled(this.#readsUnderWay);
    await this.#options.snapshot.close();
  }

  /** Makes `release` wait for a read that takes more than one turn. */
  hold<T>(read: Promise<T>): Promise<T> {
    this.#readsUnderWay.add(read);
    return read.finally(() => this.#readsUnderWay.delete(read));
  }

  readonly get: ReadKey = (key) => this.db.getSync(key, this.#options);

  async *scan(range: KeyRange, reverse: boolean, values = true): AsyncGenerator<[Buffer, Buffer]> {
    const iterator = this.db.iterator({ ...range, reverse, values, snapshot: this.#options.snapshot });
    try {
      for (let size = RECORDS_PER_READ.first; ; size = Math.min(2 * size, RECORDS_PER_READ.most)) {
        const records = await iterator.nextv(size);
        if (records.length === 0) return;
        yield* records;
      }
    } finally {
      // An iterator passes over what it cannot read, and says so only when it reaches its end.
      iterator.seek(reverse ? range.gte : range.lte);
      await iterator.all().finally(() => iterator.close());
    }
  }

  summary(block: BlockRef): BlockSummary | undefined {
    const slot = this.#slot(block);
    return slot && summaryOf(slot);
  }

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    const { complete, placeholder, partial = [] } = this.coverage;
    const whole = Math.min(...[complete, placeholder].map((ranges) => firstFrom(ranges, height) ?? Infinity));
    const doubtful = firstFrom(partial, height) ?? Infinity;
    if (doubtful < whole) {
      const last = Math.min(whole, Number.MAX_SAFE_INTEGER);
      const runs = { gte: numberKey(PREFIX.run, runStart(doubtful)), lte: numberKey(PREFIX.run, last) };
      for await (const [key, sealed] of this.scan(runs, false)) {
        const slot = decodeRun(unseal(key, sealed), numberIn(key)).find(
          ({ facts }) => facts.height >= doubtful,
        );
        if (slot) return summaryOf(slot);
      }
    }
    return whole < Infinity ? this.summary(whole) : undefined;
  }

  block(block: BlockRef): BlockRecord | undefined {
    const slot = this.#slot(block);
    return slot && this.blockIn(slot);
  }

  *blocksIn(ranges: Ranges): Generator<BlockRecord> {
    for (const range of ranges) {
      for (let start = runStart(range.from); start <= range.to; start += RUN_LENGTH)
        for (const slot of this.slotsIn(overlap(range, { from: start, to: start + RUN_LENGTH - 1 })))
          yield this.blockIn(slot);
    }
  }

  blockIn(slot: Slot): BlockRecord {
    const { facts, omittedIndexes } = slot;
    const errors = entryMarks(slot).map(({ index }) => this.entryIn(slot, index));
    if (facts.state !== 'partial') return { ...facts, errors };
    return {
      ...facts,
      errors,
      omitted: omittedIndexes.map((index) => this.#omissionAt({ height: facts.height, index })),
    };
  }

  /** Goes by the block's own list and not by an index, so that a lost key cannot mean "did not fail". */
  entry(height: number, transaction: TransactionRef): Entry | undefined {
    const slot = this.#slotAt(height);
    if (!slot) return undefined;
    const marks = entryMarks(slot);
    if (typeof transaction === 'number') {
      const isHeld = marks.some(({ index }) => index === transaction);
      return isHeld ? this.entryIn(slot, transaction) : undefined;
    }
    const wantedTag = tagOf(transaction);
    for (const { index, tag } of marks.reverse()) {
      if (tag !== wantedTag) continue;
      const bytes = this.entryBytes({ height, index });
      if (transactionIdIn(bytes) === transaction) return this.entryIn(slot, index, bytes);
    }
    return undefined;
  }

  /** The position must be held. */
  failureAt({ height, index }: Position): Failure {
    const slot = this.#slotAt(height);
    if (!slot) throw new Damage(`an index points to height ${height}, which is not held`);
    return { ...this.entryIn(slot, index), block: headerOf(slot.facts) };
  }

  async failuresOf(transactionId: Id, limit: number, after?: Position): Promise<Failure[]> {
    const span = { first: after ?? FIRST_POSITION, last: LAST_POSITION };
    const positions = await this.positionsOf(transactionId, span, limit + 1, false);
    const page = positions
      .filter((position) => !after || comparePositions(position, after) > 0)
      .slice(0, limit);
    return page.map((position) => {
      const failure = this.failureAt(position);
      if (failure.transactionId === transactionId) return failure;
      throw new Damage(`the index of id ${transactionId} points to the wrong record`);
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
    const positions = listed.filter(
      (position) =>
        TRANSACTION_INDEX.isMatch(transactionId, transactionIdIn(this.entryBytes(position))) &&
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

  async waitingAlerts(limit: number): Promise<string[]> {
    const ids: string[] = [];
    for await (const [key] of this.scan(keysFrom(textKey(PREFIX.alert, '')), false, false))
      if (ids.push(key.toString('latin1', 1)) >= limit) break;
    return ids;
  }

  alert(id: string): Alert | undefined {
    const key = textKey(PREFIX.alert, id);
    const sealed = this.get(key);
    return sealed && { id, body: unseal(key, sealed).toString() };
  }

  heightOf(blockId: Id): number | undefined {
    return this.#slotWith(blockId)?.facts.height;
  }

  /** The slots of the run that begins at `start`, or just the one at height `only`. */
  run(start: number, only?: number): Slot[] {
    const key = numberKey(PREFIX.run, start);
    const sealed = this.get(key);
    return sealed ? decodeRun(unseal(key, sealed), start, only) : [];
  }

  /** For heights within one run. It checks the coverage, so that a lost run cannot pass for blocks without failures. */
  slotsIn(heights: HeightRange): Slot[] {
    const { from, to } = heights;
    const { complete, placeholder, partial = [] } = this.coverage;
    const slots = this.run(runStart(from), from === to ? from : undefined).filter(({ facts }) =>
      isWithin(heights, facts.height),
    );
    const whole = slots.filter(({ facts }) => !contains(partial, facts.height));
    if (whole.length === countHeights([...clip(complete, heights), ...clip(placeholder, heights)]))
      return slots;
    throw new Damage(`blocks between heights ${from} and ${to} are missing`);
  }

  #slot(block: BlockRef): Slot | undefined {
    return typeof block === 'number' ? this.#slotAt(block) : this.#slotWith(block);
  }

  #slotAt(height: number): Slot | undefined {
    const { coverage } = this;
    const state = HELD_STATES.find((candidate) => contains(coverage[candidate] ?? [], height));
    if (!state) return undefined;
    const [slot] = this.run(runStart(height), height);
    if (state !== 'partial' && slot?.facts.state !== state)
      throw new Damage(`the ${state} block at height ${height} is missing`);
    return slot;
  }

  #omissionAt(position: Position): Omission {
    const key = omissionKey(position);
    const sealed = this.get(key);
    if (!sealed)
      throw new Damage(`the id of removed entry ${position.index} at height ${position.height} is missing`);
    return { transactionId: new ByteReader(unseal(key, sealed)).id(), index: position.index };
  }

  #slotWith(blockId: Id): Slot | undefined {
    const { listed, overflowed } = BLOCK_INDEX.decode(this.get(BLOCK_INDEX.keyOf(blockId)));
    const overflow = overflowed > 0 ? this.get(blockOverflowKey(blockId)) : undefined;
    for (const height of overflow ? [new ByteReader(overflow).varint()] : listed) {
      const slot = this.#slotAt(height);
      if (BLOCK_INDEX.isMatch(blockId, slot?.facts.id)) return slot;
    }
    return undefined;
  }

  /** The position must be held. */
  entryBytes(position: Position): Buffer {
    const key = entryKey(position);
    const sealed = this.get(key);
    if (!sealed) throw new Damage(`entry ${position.index} at height ${position.height} is missing`);
    return unseal(key, sealed);
  }

  /** The slot must list the index. */
  entryIn({ facts }: Slot, index: number, bytes?: Buffer): Entry {
    const position = { height: facts.height, index };
    const entry = decodeEntry(bytes ?? this.entryBytes(position), index, this.state.dictionary);
    if (!facts.accountsIndexed) return entry;
    const key = accountsKey(position);
    const sealed = this.get(key);
    if (!sealed) throw new Damage(`the accounts of entry ${index} at height ${facts.height} are missing`);
    return { ...entry, accounts: decodeAccounts(unseal(key, sealed)) };
  }
}
