import protobuf from 'protobufjs';

export const VARINT = 0;
export const DELIMITED = 2;
/** The bytes of a field with a fixed width, by wire type. */
const FIXED_BYTES: Readonly<Record<number, number>> = { 1: 8, 5: 4 };
const MAX_FIELD_NUMBER = 2 ** 29 - 1;

/** One protobuf field, by its offsets in the buffer that it was read from. */
export interface Field {
  readonly number: number;
  readonly wireType: number;
  /** A varint's value, or a delimited field's length. It is inexact above 2^53. */
  readonly value: number;
  /** A varint as a decoder reads it into a `uint32`. `value` may have rounded these bits away. */
  readonly low32: number;
  readonly start: number;
  readonly tagEnd: number;
  /** Where a delimited field's content begins. */
  readonly contentStart: number;
  readonly end: number;
}

/**
 * Lists the fields of the message between two offsets, without a schema. Gives undefined if it is malformed.
 * protobufjs's Reader would not do: it accepts broken varints, and such a message must not be patched.
 */
export function readFields(bytes: Buffer, from = 0, limit = bytes.length): Field[] | undefined {
  let position = from;
  let low32 = 0;
  const readVarint = (): number => {
    for (let value = 0, weight = 1; position < limit && weight <= 2 ** 63; weight *= 0x80) {
      const byte = bytes[position++] ?? 0;
      value += (byte & 0x7f) * weight;
      if (weight < 2 ** 32) low32 = value % 2 ** 32;
      // The tenth byte has room for only the 64th bit.
      if (byte < (weight < 2 ** 63 ? 0x80 : 2)) return value;
    }
    return NaN;
  };
  const fields: Field[] = [];
  while (position < limit) {
    const start = position;
    const tag = readVarint();
    const [number, wireType, tagEnd] = [Math.floor(tag / 8), tag % 8, position];
    const value = wireType === VARINT || wireType === DELIMITED ? readVarint() : 0;
    const contentStart = position;
    if (wireType !== VARINT) position += wireType === DELIMITED ? value : (FIXED_BYTES[wireType] ?? NaN);
    const isValid = number >= 1 && number <= MAX_FIELD_NUMBER && value >= 0 && position <= limit;
    if (!isValid) return undefined;
    fields.push({ number, wireType, value, low32, start, tagEnd, contentStart, end: position });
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
  return protobuf.Writer.create().uint32(value).finish() as Buffer;
}

export function encodeDelimited(number: number, content: Buffer): Buffer {
  return protobuf.Writer.create()
    .uint32(number * 8 + DELIMITED)
    .bytes(content)
    .finish() as Buffer;
}
