// A reader that shares no code with the gateway's, and is as strict as Go's.
import protobuf from 'protobufjs';

const MAX_FIELD_NUMBER = 2n ** 29n - 1n;

function varint(reader) {
  const start = reader.pos;
  reader.skip();
  const bytes = [...reader.buf.subarray(start, reader.pos)];
  const value = bytes.reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n);
  if (bytes.length > 10 || value >= 2n ** 64n) throw new RangeError('the varint overflows');
  return value;
}

/** Each `value` is a bigint or bytes. Undefined if the message is malformed, or has a group, as none of Flow's does. */
export function fieldsOf(message) {
  const reader = protobuf.Reader.create(message);
  const fields = [];
  try {
    while (reader.pos < reader.len) {
      const tag = varint(reader);
      const [number, type] = [tag >> 3n, Number(tag & 7n)];
      if (number < 1n || number > MAX_FIELD_NUMBER || ![0, 1, 2, 5].includes(type)) return undefined;
      const length = type === 2 ? Number(varint(reader)) : type === 1 ? 8 : 4;
      const start = reader.pos;
      const value = type === 0 ? varint(reader) : message.subarray(start, reader.skip(length).pos);
      fields.push({ number: Number(number), type, value });
    }
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  return fields;
}
