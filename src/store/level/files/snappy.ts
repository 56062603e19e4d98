import { unlessDamaged } from '../../corruption.js';
import { ByteReader } from '../codec/bytes.js';

const LITERAL = 0;
const SHORT_COPY = 1;
const LONGEST_INLINE_LENGTH = 60;
/** Three packed bytes unpack to 64 at most. */
const MAX_RATIO = 22;

/** Unpacks Snappy's raw format. From damaged bytes it gives as much as it can, so the caller needs a checksum. */
export function unpack(packed: Buffer): Buffer {
  const input = new ByteReader(packed);
  const out = Buffer.alloc(Math.min(unlessDamaged(() => input.varint()) ?? 0, MAX_RATIO * packed.length));
  const number = (width: number): number => packed.readUIntLE(input.skip(width), width);
  let at = 0;
  unlessDamaged(() => {
    while (!input.atEnd && at < out.length) {
      const tag = input.byte();
      const [kind, code] = [tag & 3, tag >> 2];
      if (kind === LITERAL) {
        const length = 1 + (code < LONGEST_INLINE_LENGTH ? code : number(code - LONGEST_INLINE_LENGTH + 1));
        at += input.upTo(length).copy(out, at);
        continue;
      }
      const distance = kind === SHORT_COPY ? ((code >> 3) << 8) + input.byte() : number(2 * (kind - 1));
      const end = Math.min(out.length, at + (kind === SHORT_COPY ? 4 + (code & 7) : code + 1));
      // Byte by byte, because a copy may overlap what it writes.
      for (; at < end; at++) out[at] = out[at - distance] ?? 0;
    }
  });
  return out.subarray(0, at);
}
