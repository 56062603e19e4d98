// The WebSocket framing of RFC 6455, section 5.2. `ws` would make it anew for each reader, in two buffers.
import type { EncodedFrame } from '../../../read/stream/frames.js';

/** So much is written at a time, so that a slow line shows progress within a long message too. */
const WRITE_BYTES = 64 * 1024;

const FINAL = 0x80;
const OPCODES = { continuation: 0, text: 1 };
const LENGTH_MARKS = { twoBytes: 126, eightBytes: 127 };

/** What is written at a time: whole WebSocket frames, so that a pong or a close can follow. */
export interface Packet {
  readonly buffers: readonly Buffer[];
  /** The memory that it keeps alive, of which `buffers` may be a part. */
  readonly holds: readonly Buffer[];
  readonly endsMessage: boolean;
}

/** Readers that get the same list of frames get it one after another, and share its bytes. */
export class Packer {
  private latest:
    { readonly frames: readonly EncodedFrame[]; readonly packets: readonly Packet[] } | undefined;

  pack(frames: readonly EncodedFrame[]): readonly Packet[] {
    if (this.latest?.frames !== frames) this.latest = { frames, packets: packetsOf(frames) };
    return this.latest.packets;
  }
}

/** Short frames are copied together. A long content is not copied, so that its readers share it. */
function packetsOf(frames: readonly EncodedFrame[]): Packet[] {
  const packets: Packet[] = [];
  let short: { frame: EncodedFrame; length: number }[] = [];
  let bytes = 0;
  const packShort = (): void => {
    if (short.length === 0) return;
    const buffer = Buffer.allocUnsafe(bytes);
    let at = 0;
    for (const { frame, length } of short) {
      at = writeHeader(buffer, at, FINAL | OPCODES.text, length);
      for (const part of frame)
        at += typeof part === 'string' ? buffer.write(part, at) : part.copy(buffer, at);
    }
    const buffers = [buffer];
    packets.push({ buffers, holds: buffers, endsMessage: true });
    short = [];
    bytes = 0;
  };
  for (const frame of frames) {
    const length = frame.reduce((sum, part) => sum + Buffer.byteLength(part), 0);
    if (length > WRITE_BYTES) {
      packShort();
      packets.push(...fragmentsOf(frame));
    } else {
      short.push({ frame, length });
      bytes += headerLength(length) + length;
      if (bytes >= WRITE_BYTES) packShort();
    }
  }
  packShort();
  return packets;
}

function fragmentsOf(frame: EncodedFrame): Packet[] {
  const parts = frame.map((part) => (typeof part === 'string' ? Buffer.from(part) : part));
  const holds = parts.some(({ length }) => length > WRITE_BYTES) ? parts : [Buffer.concat(parts)];
  const slices: Buffer[] = [];
  for (const part of holds)
    for (let at = 0; at < part.length; at += WRITE_BYTES) slices.push(part.subarray(at, at + WRITE_BYTES));
  return slices.map((slice, at) => {
    const endsMessage = at === slices.length - 1;
    const header = Buffer.allocUnsafe(headerLength(slice.length));
    writeHeader(
      header,
      0,
      (endsMessage ? FINAL : 0) | (at === 0 ? OPCODES.text : OPCODES.continuation),
      slice.length,
    );
    return { buffers: [header, slice], holds, endsMessage };
  });
}

function headerLength(length: number): number {
  return length < LENGTH_MARKS.twoBytes ? 2 : length <= 0xffff ? 4 : 10;
}

/** Gives the offset after it. */
function writeHeader(buffer: Buffer, at: number, flags: number, length: number): number {
  buffer[at] = flags;
  if (length < LENGTH_MARKS.twoBytes) return buffer.writeUInt8(length, at + 1);
  if (length <= 0xffff) return buffer.writeUInt16BE(length, buffer.writeUInt8(LENGTH_MARKS.twoBytes, at + 1));
  return buffer.writeBigUInt64BE(BigInt(length), buffer.writeUInt8(LENGTH_MARKS.eightBytes, at + 1));
}
