// This file frames WebSocket messages (RFC 6455, section 5.2). `ws` would do that again for each reader.
import type { EncodedFrame } from '../../../read/stream/step.js';

/** The size of one write. It is small so that a slow reader shows progress within a long message too. */
const WRITE_BYTES = 64 * 1024;

const FINAL = 0x80;
const OPCODES = { continuation: 0, text: 1 };
const LENGTH_MARKS = { twoBytes: 126, eightBytes: 127 };

/** The bytes of one write. They are whole WebSocket frames, so that a pong or a close can follow. */
export interface Packet {
  readonly buffers: readonly Buffer[];
  /** The memory that the packet keeps alive, of which `buffers` may be only a slice. */
  readonly retained: readonly Buffer[];
  readonly endsMessage: boolean;
}

/** Remembers the last batch. Readers that get the same batch get it one after another, and so share its bytes. */
export class Packer {
  private latest:
    { readonly frames: readonly EncodedFrame[]; readonly packets: readonly Packet[] } | undefined;

  pack(frames: readonly EncodedFrame[]): readonly Packet[] {
    if (this.latest?.frames !== frames) this.latest = { frames, packets: packetsOf(frames) };
    return this.latest.packets;
  }
}

/** Short messages are copied into one buffer. A long one is not copied, so that its readers share it. */
function packetsOf(frames: readonly EncodedFrame[]): Packet[] {
  const packets: Packet[] = [];
  const short: Buffer[] = [];
  let shortBytes = 0;
  const flush = (): void => {
    if (short.length === 0) return;
    const buffers = [Buffer.concat(short.splice(0))];
    packets.push({ buffers, retained: buffers, endsMessage: true });
    shortBytes = 0;
  };
  for (const frame of frames) {
    const parts = frame.map((part) => (typeof part === 'string' ? Buffer.from(part) : part));
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    if (length > WRITE_BYTES) {
      flush();
      packets.push(...fragmentsOf(parts));
    } else {
      short.push(header(FINAL | OPCODES.text, length), ...parts);
      shortBytes += length;
      if (shortBytes >= WRITE_BYTES) flush();
    }
  }
  flush();
  return packets;
}

function fragmentsOf(parts: readonly Buffer[]): Packet[] {
  const slices: Buffer[] = [];
  for (const part of parts)
    for (let at = 0; at < part.length; at += WRITE_BYTES) slices.push(part.subarray(at, at + WRITE_BYTES));
  return slices.map((slice, at) => {
    const endsMessage = at === slices.length - 1;
    const flags = (endsMessage ? FINAL : 0) | (at === 0 ? OPCODES.text : OPCODES.continuation);
    return { buffers: [header(flags, slice.length), slice], retained: parts, endsMessage };
  });
}

/** `length` is at most `WRITE_BYTES`, so it fits in three bytes. */
function header(flags: number, length: number): Buffer {
  if (length < LENGTH_MARKS.twoBytes) return Buffer.from([flags, length]);
  if (length <= 0xffff) return Buffer.from([flags, LENGTH_MARKS.twoBytes, length >> 8, length]);
  return Buffer.from([flags, LENGTH_MARKS.eightBytes, 0, 0, 0, 0, 0, length >> 16, length >> 8, length]);
}
