import { Damage, unlessDamaged } from '../../damage.js';
import { ByteReader } from '../codec/bytes.js';
import { checksumOf, NO_BYTES_YET, storedForm, withByte } from './checksum.js';
import { pairsIn, versionsIn } from './table-block.js';
import { withoutTrailer } from './version.js';

// A table is blocks of records, a filter, a list that names the filter, an index, and a footer.
const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
const CHECKSUM_BYTES = 4;

export interface TableBlock {
  readonly bytes: Buffer;
  readonly isWhole: boolean;
  /** No key of the block lies past this one, and none of the next before it. Undefined if it is not known. */
  readonly lastKey: Buffer | undefined;
}

/** Whether every part passes LevelDB's checksum, which LevelDB does not look at under classic-level. */
export function isWholeTable(file: Buffer): boolean {
  const blocks = unlessDamaged(() => {
    const { filters, index } = footerOf(file);
    return [...listedIn(file, filters), ...listedIn(file, index)];
  });
  return blocks?.every(({ isWhole }) => isWhole) ?? false;
}

/** The blocks of records, in order, also of a table that has lost its index. */
export function blocksOf(file: Buffer): TableBlock[] {
  return unlessDamaged(() => listedIn(file, footerOf(file).index)) ?? foundByChecksums(file);
}

type Place = Omit<TableBlock, 'lastKey'>;

function footerOf(file: Buffer): { filters: Place; index: Place } {
  if (file.length < FOOTER_BYTES || !file.subarray(-MAGIC.length).equals(MAGIC))
    throw new Damage('a table has no footer');
  const input = new ByteReader(file.subarray(-FOOTER_BYTES));
  return { filters: blockAt(file, input), index: blockAt(file, input) };
}

function listedIn(file: Buffer, list: Place): TableBlock[] {
  if (!list.isWhole) throw new Damage('the index of a table fails its checksum');
  return pairsIn(list.bytes).map(({ key, value }) => ({
    lastKey: withoutTrailer(key),
    ...blockAt(file, new ByteReader(value)),
  }));
}

function blockAt(file: Buffer, handle: ByteReader): Place {
  const start = handle.varint();
  const end = start + handle.varint() + 1;
  const bytes = file.subarray(start, end);
  return {
    bytes,
    isWhole: end + CHECKSUM_BYTES <= file.length && checksumOf(bytes) === file.readUInt32LE(end),
  };
}

/** A block ends where the checksum of all its bytes follows. What comes after the last such one is one damaged block. */
function foundByChecksums(file: Buffer): TableBlock[] {
  const blocks: TableBlock[] = [];
  let start = 0;
  for (let end = 1, state = NO_BYTES_YET; end + CHECKSUM_BYTES <= file.length; end++) {
    const byte = file.readUInt8(end - 1);
    state = withByte(state, byte);
    if (byte > 1 || storedForm(state) !== file.readUInt32LE(end)) continue;
    const bytes = file.subarray(start, end);
    const lastKey = unlessDamaged(() => versionsIn(bytes))?.at(-1)?.key;
    // The filter is no block of records, and follows the last.
    if (!lastKey) return blocks;
    blocks.push({ bytes, isWhole: true, lastKey });
    start = end += CHECKSUM_BYTES;
    state = NO_BYTES_YET;
  }
  return [...blocks, { bytes: file.subarray(start), isWhole: false, lastKey: undefined }];
}
