/** Each gRPC message follows a byte that says whether it is compressed, and four bytes of length. */
export const PREFIX_BYTES = 5;

export function frameOf(message: Buffer, isCompressed = false): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, frame.writeUInt8(Number(isCompressed)));
  message.copy(frame, PREFIX_BYTES);
  return frame;
}

/** What goes before an uncompressed message of this length. */
export function prefixOf(length: number): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(length, 1);
  return prefix;
}

export function isPlain(frame: Buffer): boolean {
  return frame[0] === 0;
}

/** Cuts the chunks of a reply into frames, and copies each byte once at most. */
export class FrameQueue {
  private chunks: Buffer[] = [];
  heldBytes = 0;

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.heldBytes += chunk.length;
  }

  /** The length that the next message is said to have; undefined until its prefix has come. */
  get nextLength(): number | undefined {
    return this.front(PREFIX_BYTES)?.readUInt32BE(1);
  }

  /** The next frame with its prefix, once all of it has come. */
  take(): Buffer | undefined {
    const size = PREFIX_BYTES + (this.nextLength ?? Infinity);
    const front = this.front(size);
    if (!front) return undefined;
    this.heldBytes -= size;
    if (front.length === size) return this.chunks.shift();
    this.chunks[0] = front.subarray(size);
    return front.subarray(0, size);
  }

  private front(size: number): Buffer | undefined {
    if (this.heldBytes < size) return undefined;
    if ((this.chunks[0]?.length ?? 0) < size) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }
}
