export const VARINT = 0;
export const DELIMITED = 2;
const FIXED_64 = 1;
const FIXED_32 = 5;
const MAX_VARINT_BYTES = 10;

/** One protobuf field, by its offsets in the buffer that it was read from. */
export interface Field {
  readonly number: number;
  readonly wireType: number;
  /** A varint's value, or a delimited field's length. Inexact above 2^53. */
  readonly value: number;
  readonly tagEnd: number;
  /** Where a delimited field's content begins. */
  readonly contentStart: number;
  readonly end: number;
}

/** The fields of the message between two offsets, read without a schema. Undefined if it is malformed. */
export function readFields(bytes: Buffer, start = 0, end = bytes.length): Field[] | undefined {
  const fields: Field[] = [];
  let position = start;
  const readVarint = (): number => {
    let value = 0;
    for (let count = 0, weight = 1; count < MAX_VARINT_BYTES && position < end; count++, weight *= 0x80) {
      const byte = bytes[position++] ?? 0;
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    return NaN;
  };
  while (position < end) {
    const tag = readVarint();
    const number = Math.floor(tag / 8);
    const wireType = tag % 8;
    const tagEnd = position;
    const value = wireType === VARINT || wireType === DELIMITED ? readVarint() : 0;
    const contentStart = position;
    if (wireType === DELIMITED) position += value;
    else if (wireType === FIXED_64) position += 8;
    else if (wireType === FIXED_32) position += 4;
    else if (wireType !== VARINT) return undefined;
    if (number === 0 || Number.isNaN(value) || position > end) return undefined;
    fields.push({ number, wireType, value, tagEnd, contentStart, end: position });
  }
  return fields;
}

/** As in every decoder, the last occurrence counts, and one of another wire type is an unknown field. */
export function lastField(fields: readonly Field[], number: number, wireType: number): Field | undefined {
  return fields.findLast((field) => field.number === number && field.wireType === wireType);
}

export function contentOf(bytes: Buffer, field: Field): Buffer {
  return bytes.subarray(field.contentStart, field.end);
}

export function encodeVarint(value: number): Buffer {
  const bytes: number[] = [];
  let rest = value;
  for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) bytes.push((rest % 0x80) | 0x80);
  return Buffer.from([...bytes, rest]);
}

export function encodeDelimited(number: number, content: Buffer): Buffer {
  return Buffer.concat([encodeVarint(number * 8 + DELIMITED), encodeVarint(content.length), content]);
}
