import { crc32 } from 'node:zlib';
import { ID_BYTES, type Id } from '../../../flow/ids.js';
import type { BlockRecord, BlockSource, BlockState, BlockSummary } from '../../records.js';
import { ByteReader, ByteWriter, Damage } from './bytes.js';
import { readTime, writeTime } from './time.js';

export const RUN_LENGTH = 64;

/** By their codes in the format. A pruned block has no slot. */
const STATES: readonly BlockState[] = ['complete', 'placeholder', 'partial'];
const SOURCES: readonly BlockSource[] = ['execution', 'access', 'import'];

// A slot's flags. The state is in bits 0 and 1, the source in bits 2 and 3.
const SOURCE_SHIFT = 2;
const CODE_MASK = 0b11;
const CROSS_CHECKED = 0x10;
const HAS_CAUSE = 0x20;
const HAS_ENTRIES = 0x40;
const HAS_ACCOUNTS = 0x80;

/** Everything about a block but its entries. */
export interface Slot {
  readonly facts: Omit<BlockRecord, 'errors' | 'omitted'>;
  /** Which entries the block has; `entryMarks` reads it. */
  readonly entryList: Buffer;
  /** The indexes that a partial block omits. */
  readonly omittedIndexes: readonly number[];
}

export interface EntryMark {
  readonly index: number;
  /** See `tagOf`. */
  readonly tag: number;
}

const NO_ENTRIES = Buffer.alloc(0);
const NO_INDEXES: readonly number[] = [];
const PARTIAL = STATES.indexOf('partial');

export function runStart(height: number): number {
  return height - (height % RUN_LENGTH);
}

/** One byte of a transaction id, which lets a search of a block skip nearly all other entries. */
export function tagOf(transactionId: Id): number {
  return crc32(transactionId) & 0xff;
}

export function slotOf({ errors, omitted, ...facts }: BlockRecord): Slot {
  const omittedIndexes = omitted?.map(({ index }) => index) ?? NO_INDEXES;
  if (errors.length === 0) return { facts, entryList: NO_ENTRIES, omittedIndexes };
  const out = new ByteWriter();
  let previous = 0;
  for (const { index, transactionId } of errors) {
    out.varint(index - previous).byte(tagOf(transactionId));
    previous = index;
  }
  return { facts, entryList: out.finish(), omittedIndexes };
}

export function summaryOf(slot: Slot): BlockSummary {
  return { ...slot.facts, failures: entryMarks(slot).length };
}

/** By ascending index. */
export function entryMarks({ entryList }: Slot): EntryMark[] {
  const input = new ByteReader(entryList);
  const marks: EntryMark[] = [];
  for (let index = 0; !input.atEnd;) {
    index += input.varint();
    marks.push({ index, tag: input.byte() });
  }
  return marks;
}

/** The slots must be of distinct heights within one run. */
export function encodeRun(slots: readonly Slot[]): Buffer {
  const present = Buffer.alloc(RUN_LENGTH / 8);
  const causes: string[] = [];
  const body = new ByteWriter();
  let previousTime = 0;
  for (const { facts, entryList, omittedIndexes } of slots.toSorted(
    (a, b) => a.facts.height - b.facts.height,
  )) {
    const offset = facts.height % RUN_LENGTH;
    present[offset >> 3] = present.readUInt8(offset >> 3) | (1 << (offset & 7));
    body.byte(flagsOf(facts, entryList));
    writeTime(body, facts.timestamp.getTime(), previousTime);
    previousTime = facts.timestamp.getTime();
    if (facts.cause !== undefined) {
      if (!causes.includes(facts.cause)) causes.push(facts.cause);
      body.varint(causes.indexOf(facts.cause));
    }
    if (facts.state === 'partial')
      for (const number of [omittedIndexes.length, ...omittedIndexes]) body.varint(number);
    body.hex(facts.id);
    if (entryList.length > 0) body.sized(entryList);
  }
  const out = new ByteWriter().sized(present).varint(causes.length);
  for (const cause of causes) out.sized(Buffer.from(cause));
  return out.bytes(body.finish()).finish();
}

/** All slots of the run that begins at `start`, or just the one at height `only`. */
export function decodeRun(bytes: Buffer, start: number, only?: number): Slot[] {
  const input = new ByteReader(bytes);
  const present = input.sized();
  const causes: Buffer[] = [];
  for (let count = input.varint(); count > 0; count--) causes.push(input.sized());

  const slots: Slot[] = [];
  let time = 0;
  for (let offset = 0; offset < RUN_LENGTH; offset++) {
    if (((present[offset >> 3] ?? 0) & (1 << (offset & 7))) === 0) continue;
    const height = start + offset;
    const flags = input.byte();
    time = readTime(input, time);
    const causeNumber = flags & HAS_CAUSE ? input.varint() : undefined;
    const omittedIndexes =
      (flags & CODE_MASK) === PARTIAL
        ? Array.from({ length: input.varint() }, () => input.varint())
        : NO_INDEXES;
    if (only !== undefined && height !== only) {
      input.skip(ID_BYTES);
      if (flags & HAS_ENTRIES) input.skip(input.varint());
      continue;
    }

    const facts = {
      id: input.id(),
      height,
      timestamp: new Date(time),
      state: lookUp(STATES, flags & CODE_MASK, 'state'),
      source: lookUp(SOURCES, (flags >> SOURCE_SHIFT) & CODE_MASK, 'source'),
      crossChecked: (flags & CROSS_CHECKED) !== 0,
      ...(causeNumber === undefined ? {} : { cause: lookUp(causes, causeNumber, 'cause').toString() }),
      ...(flags & HAS_ACCOUNTS ? { accountsIndexed: true as const } : {}),
    };
    slots.push({ facts, entryList: flags & HAS_ENTRIES ? input.sized() : NO_ENTRIES, omittedIndexes });
    if (height === only) return slots;
  }
  input.expectEnd();
  return slots;
}

function flagsOf(facts: Slot['facts'], entryList: Buffer): number {
  return (
    STATES.indexOf(facts.state) |
    (SOURCES.indexOf(facts.source) << SOURCE_SHIFT) |
    (facts.crossChecked ? CROSS_CHECKED : 0) |
    (facts.cause === undefined ? 0 : HAS_CAUSE) |
    (entryList.length > 0 ? HAS_ENTRIES : 0) |
    (facts.accountsIndexed ? HAS_ACCOUNTS : 0)
  );
}

function lookUp<T>(list: readonly T[], code: number, what: string): T {
  const value = list[code];
  if (value === undefined) throw new Damage(`a block has the unknown ${what} ${code}`);
  return value;
}
