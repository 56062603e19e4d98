import { contains } from '../../base/ranges.js';
import { MAX_INDEX, type BlockRef, type Id, type TransactionRef } from '../../flow/ids.js';
import { headerOf, type BlockRecord, type BlockSummary, type Entry, type Failure } from '../records.js';
import type { Position } from '../store.js';
import { ByteReader, Damage, unseal } from './codec/bytes.js';
import { decodeAccounts, decodeEntry, transactionIdIn } from './codec/entry.js';
import { decodeRun, entryMarks, runStart, STATES, tagOf, type Slot } from './codec/run.js';
import { BLOCK_INDEX, comparePositions, TRANSACTION_INDEX } from './id-index.js';
import {
  accountsKey,
  blockOverflowKey,
  entryKey,
  numberKey,
  positionIn,
  PREFIX,
  transactionOverflowKey,
} from './keys.js';
import type { Database, State } from './state.js';

const FIRST_POSITION: Position = { height: 0, index: 0 };
const LAST_POSITION: Position = { height: Number.MAX_SAFE_INTEGER, index: MAX_INDEX };
const KEYS_PER_READ = 1000;

type Snapshot = ReturnType<Database['snapshot']>;

/**
 * The store as one commit left it. Batches land on another thread, even between two synchronous
 * reads, so every read goes through a snapshot that was taken together with the state.
 */
export class View {
  readonly #options: { snapshot: Snapshot; keyEncoding: 'buffer'; valueEncoding: 'buffer' };
  readonly #readsUnderWay = new Set<Promise<unknown>>();

  constructor(
    readonly db: Database,
    readonly state: State,
  ) {
    this.#options = { snapshot: db.snapshot(), keyEncoding: 'buffer', valueEncoding: 'buffer' };
  }

  /** Lets the reads under way finish. None may start afterwards. */
  async release(): Promise<void> {
    await Promise.allSettled(this.#readsUnderWay);
    await this.#options.snapshot.close();
  }

  get(key: Buffer): Buffer | undefined {
    return this.db.getSync(key, this.#options);
  }

  summary(block: BlockRef): BlockSummary | undefined {
    const slot = this.#slot(block);
    return slot && { ...slot.facts, failures: entryMarks(slot).length };
  }

  block(block: BlockRef): BlockRecord | undefined {
    const slot = this.#slot(block);
    if (!slot) return undefined;
    return { ...slot.facts, errors: entryMarks(slot).map(({ index }) => this.#entryIn(slot, index)) };
  }

  /** Goes by the block's own list and not by an index, so that a lost key cannot mean "did not fail". */
  entry(height: number, transaction: TransactionRef): Entry | undefined {
    const slot = this.#slotAt(height);
    if (!slot) return undefined;
    const marks = entryMarks(slot);
    if (typeof transaction === 'number') {
      const isHeld = marks.some(({ index }) => index === transaction);
      return isHeld ? this.#entryIn(slot, transaction) : undefined;
    }
    const wantedTag = tagOf(transaction);
    for (const { index, tag } of marks.reverse()) {
      if (tag !== wantedTag) continue;
      const bytes = this.#entryBytes({ height, index });
      if (transactionIdIn(bytes) === transaction) return this.#entryIn(slot, index, bytes);
    }
    return undefined;
  }

  failuresOf(transactionId: Id, limit: number, after?: Position): Promise<Failure[]> {
    const read = this.#failuresOf(transactionId, limit, after);
    this.#readsUnderWay.add(read);
    return read.finally(() => this.#readsUnderWay.delete(read));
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

  #slot(block: BlockRef): Slot | undefined {
    return typeof block === 'number' ? this.#slotAt(block) : this.#slotWith(block);
  }

  #slotAt(height: number): Slot | undefined {
    const state = STATES.find((candidate) => contains(this.state.coverage[candidate], height));
    if (!state) return undefined;
    const [slot] = this.run(runStart(height), height);
    if (slot?.facts.state !== state) throw new Damage(`the ${state} block at height ${height} is missing`);
    return slot;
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

  #entryBytes(position: Position): Buffer {
    const key = entryKey(position);
    const sealed = this.get(key);
    if (!sealed) throw new Damage(`entry ${position.index} at height ${position.height} is missing`);
    return unseal(key, sealed);
  }

  #entryIn({ facts }: Slot, index: number, bytes?: Buffer): Entry {
    const position = { height: facts.height, index };
    const entry = decodeEntry(bytes ?? this.#entryBytes(position), index, this.state.dictionary);
    if (!facts.accountsIndexed) return entry;
    const key = accountsKey(position);
    const sealed = this.get(key);
    if (!sealed) throw new Damage(`the accounts of entry ${index} at height ${facts.height} are missing`);
    return { ...entry, accounts: decodeAccounts(unseal(key, sealed)) };
  }

  #failureAt(position: Position, transactionId: Id): Failure {
    const slot = this.#slotAt(position.height);
    const entry = slot && this.#entryIn(slot, position.index);
    if (!slot || entry?.transactionId !== transactionId) {
      throw new Damage(`the index of id ${transactionId} points to the wrong record`);
    }
    return { ...entry, block: headerOf(slot.facts) };
  }

  async #failuresOf(transactionId: Id, limit: number, after: Position | undefined): Promise<Failure[]> {
    const { listed, overflowed } = TRANSACTION_INDEX.decode(this.get(TRANSACTION_INDEX.keyOf(transactionId)));
    const matches = listed.filter(
      (position) =>
        TRANSACTION_INDEX.isMatch(transactionId, transactionIdIn(this.#entryBytes(position))) &&
        (!after || comparePositions(position, after) > 0),
    );
    const more = overflowed > 0 ? await this.#overflowOf(transactionId, limit, after) : [];
    const page = [...matches, ...more].sort(comparePositions).slice(0, limit);
    return page.map((position) => this.#failureAt(position, transactionId));
  }

  async #overflowOf(transactionId: Id, limit: number, after: Position | undefined): Promise<Position[]> {
    const first = transactionOverflowKey(transactionId, after ?? FIRST_POSITION);
    const last = transactionOverflowKey(transactionId, LAST_POSITION);
    const { snapshot } = this.#options;
    const keys = this.db.keys({ ...(after ? { gt: first } : { gte: first }), lte: last, snapshot });
    const positions: Position[] = [];
    try {
      while (positions.length < limit) {
        const found = await keys.nextv(Math.min(limit - positions.length, KEYS_PER_READ));
        if (found.length === 0) return positions;
        positions.push(...found.map(positionIn));
      }
      // An iterator passes over what it cannot read, and says so only when it reaches its end.
      keys.seek(last);
      await keys.all();
      return positions;
    } finally {
      await keys.close();
    }
  }
}
