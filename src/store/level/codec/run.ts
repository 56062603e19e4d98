import { BLOCK_DETAILS } from '../../../model/details-record.js';
import { ID_BYTES } from '../../../model/ids.js';
import type {
  BlockInfo,
  BlockRecord,
  BlockSource,
  BlockState,
  BlockSummary,
  Unfinished,
} from '../../../model/records.js';
import { CorruptionError } from '../../corruption.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { decodeDetails, encodeDetails } from './details.js';
import { decodeEntryList, NO_ENTRIES, type EntryList } from './entry-list.js';
import { readTime, writeTime } from './time.js';

/** A run is one record with the blocks of this many consecutive heights. Each block in it has a slot. */
export const RUN_LENGTH = 64;

/** A name's position in its list is its code on disk. A pruned block has no slot, and so no code. */
const STATES: readonly BlockState[] = ['complete', 'placeholder', 'partial'];
const SOURCES: readonly BlockSource[] = ['execution', 'access', 'import'];

// A slot's flags. The state is in bits 0 and 1, the source in bits 2 and 3.
const SOURCE_SHIFT = 2;
const CODE_MASK = 0b11;
const CROSS_CHECKED = 0x10;
const HAS_CAUSE = 0x20;
const HAS_ENTRIES = 0x40;
const HAS_ACCOUNTS = 0x80;

/** Comes before a block's details, which come before its flags. It cannot be taken for flags: no state has this code. */
const DETAILS_FOLLOW = 0b11;

/** Comes before the length of an inline list of entries. It cannot be taken for a length: no list is empty. */
const INLINE = 0;

/** What a run holds of one block. */
export interface Slot {
  readonly header: BlockInfo;
  readonly entryList: EntryList;
  /** The indexes that a partial block omits. */
  readonly omittedIndexes: readonly number[];
}

const NO_INDEXES: readonly number[] = [];
const PARTIAL = STATES.indexOf('partial');

export function runStart(height: number): number {
  return height - (height % RUN_LENGTH);
}

export function slotOf(block: BlockRecord, entryList: EntryList): Slot {
  return { header: block, entryList, omittedIndexes: block.omitted?.map(({ index }) => index) ?? NO_INDEXES };
}

export function hasEntries({ entryList }: Slot): boolean {
  return entryList.bytes.length > 0;
}

/** The slot must come from `decodeRun`. */
export function summaryOf({ header, entryList }: Slot): BlockSummary {
  return { failures: decodeEntryList(entryList).length, ...header };
}

/** `slots` must be those of one run, by ascending height. */
export function encodeRun(slots: readonly (Slot | undefined)[]): Buffer {
  const present = Buffer.alloc(RUN_LENGTH / 8);
  const causes: string[] = [];
  const body = new ByteWriter(RUN_LENGTH * 2 * ID_BYTES);
  let previousTime = 0;
  for (const slot of slots) {
    if (!slot) continue;
    const { header, entryList, omittedIndexes } = slot;
    const offset = header.height % RUN_LENGTH;
    present[offset >> 3] = present.readUInt8(offset >> 3) | (1 << (offset & 7));
    const details = encodeDetails(BLOCK_DETAILS, header);
    if (details) body.byte(DETAILS_FOLLOW).sized(details);
    body.byte(flagsOf(slot));
    writeTime(body, header.timestamp.getTime(), previousTime);
    previousTime = header.timestamp.getTime();
    if (header.cause !== undefined) {
      if (!causes.includes(header.cause)) causes.push(header.cause);
      body.varint(causes.indexOf(header.cause));
    }
    if (header.state === 'partial')
      for (const number of [omittedIndexes.length, ...omittedIndexes]) body.varint(number);
    body.hex(header.id);
    if (hasEntries(slot)) (entryList.isInline ? body.varint(INLINE) : body).sized(entryList.bytes);
  }
  const out = new ByteWriter().sized(present).varint(causes.length);
  for (const cause of causes) out.sized(Buffer.from(cause));
  return out.bytes(body.finish()).finish();
}

/** Gives all slots of the run that begins at `start`, or just the one at height `only`. */
export function decodeRun(bytes: Buffer, start: number, only?: number): Slot[] {
  const input = new ByteReader(bytes);
  const present = input.sized();
  const causes = input.list(() => input.sized());

  const slots: Slot[] = [];
  let time = 0;
  for (let offset = 0; offset < RUN_LENGTH; offset++) {
    if (((present[offset >> 3] ?? 0) & (1 << (offset & 7))) === 0) continue;
    const height = start + offset;
    const first = input.byte();
    const details = first === DETAILS_FOLLOW ? input.sized() : undefined;
    const flags = details ? input.byte() : first;
    time = readTime(input, time);
    const causeNumber = flags & HAS_CAUSE ? input.varint() : undefined;
    const omittedIndexes = (flags & CODE_MASK) === PARTIAL ? input.list(() => input.index()) : NO_INDEXES;
    if (only !== undefined && height !== only) {
      input.skip(ID_BYTES);
      if (flags & HAS_ENTRIES) input.skip(input.varint() || input.varint());
      continue;
    }

    const header: Unfinished<BlockInfo> = {
      id: input.id(),
      height,
      timestamp: new Date(time),
      state: lookUp(STATES, flags & CODE_MASK, 'state'),
      source: lookUp(SOURCES, (flags >> SOURCE_SHIFT) & CODE_MASK, 'source'),
      crossChecked: (flags & CROSS_CHECKED) !== 0,
    };
    if (causeNumber !== undefined) header.cause = lookUp(causes, causeNumber, 'cause').toString();
    if (flags & HAS_ACCOUNTS) header.accountsIndexed = true;
    if (details) Object.assign(header, decodeDetails(BLOCK_DETAILS, details));
    slots.push({
      header,
      entryList: flags & HAS_ENTRIES ? readEntryList(input) : NO_ENTRIES,
      omittedIndexes,
    });
    if (height === only) return slots;
  }
  input.expectEnd();
  return slots;
}

function readEntryList(input: ByteReader): EntryList {
  const length = input.varint();
  const isInline = length === INLINE;
  return { isInline, bytes: isInline ? input.sized() : input.bytes(length) };
}

function flagsOf(slot: Slot): number {
  const { header } = slot;
  return (
    STATES.indexOf(header.state) |
    (SOURCES.indexOf(header.source) << SOURCE_SHIFT) |
    (header.crossChecked ? CROSS_CHECKED : 0) |
    (header.cause === undefined ? 0 : HAS_CAUSE) |
    (hasEntries(slot) ? HAS_ENTRIES : 0) |
    (header.accountsIndexed ? HAS_ACCOUNTS : 0)
  );
}

function lookUp<T>(list: readonly T[], code: number, what: string): T {
  const value = list[code];
  if (value === undefined) throw new CorruptionError(`a block has the unknown ${what} ${code}`);
  return value;
}
