import { CorruptionError, unlessDamaged } from '../../corruption.js';
import { ByteReader, stripChecksum } from '../codec/bytes.js';
import { unpack } from './snappy.js';
import { KEY_TRAILER_BYTES, PUT, UNKNOWN_SEQUENCE, withoutTrailer, type Version } from './version.js';

const PACKED = 1;

interface Pair {
  readonly key: Buffer;
  readonly value: Buffer;
}

/** `block` ends with the byte that says whether it is compressed. The caller must have verified its checksum. */
export function pairsIn(block: Buffer): Pair[] {
  const stored = block.subarray(0, -1);
  const contents = block.at(-1) === PACKED ? unpack(stored) : stored;
  return [...pairsFrom(contents.subarray(0, restartsIn(contents).at(-1)))];
}

export function versionsIn(block: Buffer): Version[] {
  return pairsIn(block).flatMap(({ key, value }) => {
    const at = key.length - KEY_TRAILER_BYTES;
    if (at < 0) return [];
    const sequence = key.readUIntLE(at + 1, 6);
    return { key: withoutTrailer(key), value: key[at] === PUT ? value : undefined, sequence };
  });
}

/**
 * Gives the records of a damaged block that pass the store's own checksum, in key order. That checksum does not
 * cover sequence numbers, so these are dropped.
 */
export function rescueVersionsIn(block: Buffer): Version[] {
  const rescued: Version[] = [];
  for (const contents of [block.subarray(0, -1), unpack(block)]) {
    const restarts = unlessDamaged(() => restartsIn(contents)) ?? [0, contents.length];
    for (let at = 1; at < restarts.length; at++) {
      unlessDamaged(() => {
        for (const { key: whole, value } of pairsFrom(contents.subarray(restarts[at - 1], restarts[at]))) {
          const key = withoutTrailer(whole);
          if (key.length === 0) return;
          if (unlessDamaged(() => stripChecksum(key, value)))
            rescued.push({ key, value, sequence: UNKNOWN_SEQUENCE });
        }
      });
    }
  }
  return rescued.sort((a, b) => a.key.compare(b.key));
}

/** The offsets at which a key is written whole, and then the end of the pairs. */
function restartsIn(contents: Buffer): number[] {
  const count = contents.length < 4 ? Infinity : contents.readUInt32LE(contents.length - 4);
  const end = contents.length - 4 * (count + 1);
  if (count === 0 || end < 0) throw new CorruptionError('a block of a table has no list of its keys');
  return [...Array.from({ length: count }, (_, at) => contents.readUInt32LE(end + 4 * at)), end];
}

/** Each key is stored as the length that it shares with the previous key, and the rest. */
function* pairsFrom(bytes: Buffer): Generator<Pair> {
  const input = new ByteReader(bytes);
  for (let key = Buffer.alloc(0); !input.atEnd;) {
    const [shared, own, valueBytes] = [input.varint(), input.varint(), input.varint()];
    key = Buffer.concat([key.subarray(0, shared), input.bytes(own)]);
    yield { key, value: input.bytes(valueBytes) };
  }
}
