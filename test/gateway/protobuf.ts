// Messages are put together with protobufjs, which shares no code with the gateway's own reader.
import protobuf from 'protobufjs';
import { BLOCK, TX } from './support.js';

/** Each field is `[number, value]`: a number is a varint, and anything else is delimited. */
export function encode(...fields) {
  const writer = protobuf.Writer.create();
  for (const [number, value] of fields) {
    if (typeof value === 'number') writer.uint32(number << 3).uint64(value);
    else writer.uint32((number << 3) | 2).bytes(Buffer.from(value));
  }
  return Buffer.from(writer.finish());
}

export const id = (hex) => Buffer.from(hex, 'hex');

export const failedResult = (text, ...more) =>
  encode([1, 4], [2, 1], [3, text], [5, id(BLOCK)], [6, id(TX)], ...more);

export function framed(message, flag = 0) {
  const prefix = Buffer.from([flag, 0, 0, 0, 0]);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}
