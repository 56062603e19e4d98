import { CorruptionError, unlessDamaged } from '../../corruption.js';
import { ByteReader } from '../codec/bytes.js';
import { checksumOf, INITIAL_STATE, storedForm, withByte } from './checksum.js';
import { pairsIn, versionsIn } from './table-block.js';
import { withoutTrailer } from './version.js';

// A table is blocks of records, a filter, a list that names the filter, an index, and a footer.
const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
const CHECKSUM_BYTES = 4;

export interface TableBlock {
  readonly bytes: Buffer;
  readonly isWhole: boolean;
  /** This key separates the block's keys from those of the next block. Undefined if it is not known. */
  readonly lastKey: Buffer | undefined;
}

/** Gives fewer bytes where the file ends. */
export type ReadBytes = (start: number, end: number) => Buffer;

/** Where a part of a table lies. Its checksum follows it. */
export interface Extent {
  readonly start: number;
  readonly end: number;
}

export interface ListedBlock extends Extent {
  readonly lastKey: Buffer;
}

export function readerOf(file: Buffer): ReadBytes {
  return (start, end) => file.subarray(start, end);
}

/** Whether every part passes LevelDB's checksum, which classic-level does not verify. */
export function isWholeTable(file: Buffer): boolean {
  const read = readerOf(file);
  const { filters = [], blocks } = unlessDamaged(() => layoutOf(read, file.length)) ?? {};
  return blocks !== undefined && [...filters, ...blocks].every((part) => partAt(read, part).isWhole);
}

/** Gives a table's blocks of records in order, even if it has lost its index. */
export function blocksOf(file: Buffer): TableBlock[] {
  const read = readerOf(file);
  const listed = unlessDamaged(() => listedIn(read, footerOf(read, file.length).index));
  if (!listed) return foundByChecksums(file);
  return listed.map((block) => ({ lastKey: block.lastKey, ...partAt(read, block) }));
}

/** Reads only the footer and the lists. Throws `CorruptionError` if those are not whole. */
export function layoutOf(read: ReadBytes, length: number): { filters: Extent[]; blocks: ListedBlock[] } {
  const { filters, index } = footerOf(read, length);
  return { filters: listedIn(read, filters), blocks: listedIn(read, index) };
}

/** Gives the part's bytes, or throws `CorruptionError`. */
export function checkPart(read: ReadBytes, extent: Extent): Buffer {
  const { bytes, isWhole } = partAt(read, extent);
  if (!isWhole) throw new CorruptionError('a part of a table fails its checksum');
  return bytes;
}

function footerOf(read: ReadBytes, length: number): { filters: Extent; index: Extent } {
  const footer = read(Math.max(0, length - FOOTER_BYTES), length);
  if (footer.length < FOOTER_BYTES || !footer.subarray(-MAGIC.length).equals(MAGIC))
    throw new CorruptionError('a table has no footer');
  const input = new ByteReader(footer);
  return { filters: extentIn(input), index: extentIn(input) };
}

function listedIn(read: ReadBytes, list: Extent): ListedBlock[] {
  const pairs = pairsIn(checkPart(read, list));
  return pairs.map(({ key, value }) => ({
    lastKey: withoutTrailer(key),
    ...extentIn(new ByteReader(value)),
  }));
}

/** The byte that says whether a part is packed is not counted in its length. */
function extentIn(handle: ByteReader): Extent {
  const start = handle.varint();
  return { start, end: start + handle.varint() + 1 };
}

function partAt(read: ReadBytes, { start, end }: Extent): Omit<TableBlock, 'lastKey'> {
  const stored = read(start, end + CHECKSUM_BYTES);
  const bytes = stored.subarray(0, end - start);
  const checksum = stored.subarray(end - start);
  return {
    bytes,
    isWhole: checksum.length === CHECKSUM_BYTES && checksumOf(bytes) === checksum.readUInt32LE(),
  };
}

/** Finds the blocks without an index: each ends where its checksum follows. All that remains is one damaged block. */
function foundByChecksums(file: Buffer): TableBlock[] {
  const blocks: TableBlock[] = [];
  let start = 0;
  for (let end = 1, state = INITIAL_STATE; end + CHECKSUM_BYTES <= file.length; end++) {
    const byte = file.readUInt8(end - 1);
    state = withByte(state, byte);
    if (byte > 1 || storedForm(state) !== file.readUInt32LE(end)) continue;
    const bytes = file.subarray(start, end);
    const lastKey = unlessDamaged(() => versionsIn(bytes))?.at(-1)?.key;
    // The filter is no block of records, and follows the last.
    if (!lastKey) return blocks;
    blocks.push({ bytes, isWhole: true, lastKey });
    start = end += CHECKSUM_BYTES;
    state = INITIAL_STATE;
  }
  return [...blocks, { bytes: file.subarray(start), isWhole: false, lastKey: undefined }];
}
