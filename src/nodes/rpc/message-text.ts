import { isUtf8 } from 'node:buffer';

/** Decodes a message as Execution nodes do: each run of bytes that are not UTF-8 becomes one `?`. */
export function decodeMessage(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString('utf8');
  const mended = Buffer.allocUnsafe(bytes.length);
  let size = 0;
  let inBadRun = false;
  for (let position = 0; position < bytes.length;) {
    const length = sequenceLength(bytes, position);
    if (length === 0) {
      if (!inBadRun) mended[size++] = 0x3f;
      position++;
    }
    for (let copied = 0; copied < length; copied++) mended[size++] = bytes[position++] ?? 0;
    inBadRun = length === 0;
  }
  return mended.toString('utf8', 0, size);
}

/** The length of the valid sequence at `position`, or 0. The bounds are those of Unicode's table 3-7. */
function sequenceLength(bytes: Buffer, position: number): number {
  const lead = bytes[position] ?? 0;
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  let lowest = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  let highest = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  for (let offset = 1; offset < length; offset++) {
    const byte = bytes[position + offset] ?? 0;
    if (byte < lowest || byte > highest) return 0;
    lowest = 0x80;
    highest = 0xbf;
  }
  return length;
}
