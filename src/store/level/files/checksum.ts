// LevelDB's own checksum is CRC-32C, which Node's zlib lacks.
const POLYNOMIAL = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;

/** Four tables of 256, so that four bytes go in one step. */
const TABLES = new Int32Array(4 * 256);
for (let at = 0; at < TABLES.length; at++) {
  let value = TABLES[at - 256] ?? at;
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? POLYNOMIAL : 0);
  TABLES[at] = value;
}

export const INITIAL_STATE = -1;

export function withByte(state: number, byte: number): number {
  return (state >>> 8) ^ (TABLES[(state ^ byte) & 0xff] ?? 0);
}

/** Finishes the checksum, and masks it as LevelDB does before it stores one. */
export function storedForm(state: number): number {
  return (((~state >>> 15) | (~state << 17)) + MASK_DELTA) >>> 0;
}

export function checksumOf(bytes: Buffer): number {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let state = INITIAL_STATE;
  let at = 0;
  for (const end = bytes.length - 3; at < end; at += 4) {
    const word = state ^ words.getInt32(at, true);
    state =
      (TABLES[768 + (word & 0xff)] ?? 0) ^
      (TABLES[512 + ((word >>> 8) & 0xff)] ?? 0) ^
      (TABLES[256 + ((word >>> 16) & 0xff)] ?? 0) ^
      (TABLES[word >>> 24] ?? 0);
  }
  for (; at < bytes.length; at++) state = withByte(state, words.getUint8(at));
  return storedForm(state);
}
