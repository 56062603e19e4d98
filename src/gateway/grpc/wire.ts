export const VARINT = 0;
export const DELIMITED = 2;
const FIXED_64 = 1;
const FIXED_32 = 5;
const MAX_VARINT_BYTES = 10;
const MAX_FIELD_NUMBER = 2 ** 29 - 1;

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

/** Steps through the fields of the message between two offsets, without a schema and without allocating. */
export class FieldCursor implements Field {
  number = 0;
  wireType = 0;
  value = 0;
  tagEnd = 0;
  contentStart = 0;
  end: number;
  isMalformed = false;

  constructor(
    private readonly bytes: Buffer,
    start: number,
    private readonly limit: number,
  ) {
    this.end = start;
  }

  /** Becomes the next field. False after the last one, and at one that is malformed. */
  advance(): boolean {
    if (this.end >= this.limit) return false;
    const tag = this.readVarint();
    const wireType = tag % 8;
    this.number = (tag - wireType) / 8;
    this.wireType = wireType;
    this.tagEnd = this.end;
    this.value = wireType === VARINT || wireType === DELIMITED ? this.readVarint() : 0;
    this.contentStart = this.end;
    if (wireType === DELIMITED) this.end += this.value;
    else if (wireType === FIXED_64) this.end += 8;
    else if (wireType === FIXED_32) this.end += 4;
    else if (wireType !== VARINT) this.isMalformed = true;
    if (this.number === 0 || this.number > MAX_FIELD_NUMBER || this.end > this.limit) this.isMalformed = true;
    return !this.isMalformed;
  }

  private readVarint(): number {
    const stop = Math.min(this.end + MAX_VARINT_BYTES, this.limit);
    for (let value = 0, weight = 1; this.end < stop; weight *= 0x80) {
      const byte = this.bytes[this.end++] ?? 0;
      value += (byte & 0x7f) * weight;
      // The tenth byte has room for only the 64th bit.
      if (byte < (weight < 2 ** 63 ? 0x80 : 2)) return value;
    }
    this.isMalformed = true;
    return 0;
  }
}

/** The fields of the message between two offsets. Undefined if it is malformed. */
export function readFields(bytes: Buffer, start = 0, limit = bytes.length): Field[] | undefined {
  const fields: Field[] = [];
  const cursor = new FieldCursor(bytes, start, limit);
  while (cursor.advance()) {
    const { number, wireType, value, tagEnd, contentStart, end } = cursor;
    fields.push({ number, wireType, value, tagEnd, contentStart, end });
  }
  return cursor.isMalformed ? undefined : fields;
}

/** As in every decoder, the last occurrence counts, and one of another wire type is an unknown field. */
export function lastField(fields: readonly Field[], number: number, wireType: number): Field | undefined {
  return fields.findLast((field) => field.number === number && field.wireType === wireType);
}

/** A varint as a decoder reads it into a `uint32`. `value` may have rounded these bits away. */
export function uint32Of(bytes: Buffer, { tagEnd, end }: Field): number {
  let value = 0;
  for (let at = tagEnd, shift = 0; at < end && shift < 32; at++, shift += 7)
    value |= ((bytes[at] ?? 0) & 0x7f) << shift;
  return value >>> 0;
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
