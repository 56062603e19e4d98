import { crc32 } from 'node:zlib';
import { ID_BYTES, MAX_INDEX, type Id } from '../../../model/ids.js';
import { CorruptionError } from '../../corruption.js';

const CHECKSUM_BYTES = 4;
const MAX_VARINT_BYTES = 8;

export class ByteWriter {
  #buffer: Buffer;
  #length = 0;

  /** The buffer grows past `capacity` as needed. */
  constructor(capacity = 64) {
    this.#buffer = Buffer.allocUnsafe(capacity);
  }

  byte(value: number): this {
    const at = this.#reserve(1);
    this.#buffer[at] = value;
    return this;
  }

  /** Writes a safe integer, zero or more, in groups of seven bits, lowest first. */
  varint(value: number): this {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.byte((rest % 0x80) + 0x80);
    return this.byte(rest);
  }

  double(value: number): this {
    const at = this.#reserve(8);
    this.#buffer.writeDoubleBE(value, at);
    return this;
  }

  bytes(bytes: Buffer): this {
    const at = this.#reserve(bytes.length);
    this.#buffer.set(bytes, at);
    return this;
  }

  /** Writes the length, and then the bytes. */
  sized(bytes: Buffer): this {
    return this.varint(bytes.length).bytes(bytes);
  }

  /** Writes the bytes of an even number of hex digits. */
  hex(digits: string): this {
    const at = this.#reserve(digits.length / 2);
    this.#buffer.write(digits, at, 'hex');
    return this;
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  /** This may replace `#buffer`, so read that field only afterwards. */
  #reserve(count: number): number {
    const at = this.#length;
    this.#length += count;
    if (this.#length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#length, 2 * this.#buffer.length));
      this.#buffer.copy(larger, 0, 0, at);
      this.#buffer = larger;
    }
    return at;
  }
}

/** Reads what `ByteWriter` wrote, and throws `CorruptionError` rather than pass the end. */
export class ByteReader {
  readonly #buffer: Buffer;
  #offset = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  get atEnd(): boolean {
    return this.#offset === this.#buffer.length;
  }

  /** Returns the offset of the skipped bytes. */
  skip(count: number): number {
    const at = this.#offset;
    if (count > this.#buffer.length - at) throw new CorruptionError('a record ends early');
    this.#offset += count;
    return at;
  }

  byte(): number {
    const value = this.#buffer[this.#offset++];
    if (value === undefined) throw new CorruptionError('a record ends early');
    return value;
  }

  varint(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < MAX_VARINT_BYTES; count++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw new CorruptionError('a number is too large');
  }

  /** Reads a number that was written as its distance from `base`. */
  after(base: number, max = Number.MAX_SAFE_INTEGER): number {
    const value = base + this.varint();
    if (value > max) throw new CorruptionError('a number is too large');
    return value;
  }

  /** Reads a transaction's index, which was written as its distance from `previous`. */
  index(previous = 0): number {
    return this.after(previous, MAX_INDEX);
  }

  /** Reads a count, and that many items. Each item must take at least a byte, so that a damaged count fails soon. */
  list<Item>(readItem: () => Item): Item[] {
    const items: Item[] = [];
    for (let left = this.varint(); left > 0; left--) items.push(readItem());
    return items;
  }

  double(): number {
    return this.#buffer.readDoubleBE(this.skip(8));
  }

  bytes(count: number): Buffer {
    return this.#buffer.subarray(this.skip(count), this.#offset);
  }

  /** Reads `count` bytes, or all that are left if those are fewer. */
  upTo(count: number): Buffer {
    return this.bytes(Math.min(count, this.#buffer.length - this.#offset));
  }

  sized(): Buffer {
    return this.bytes(this.varint());
  }

  hex(byteCount: number): string {
    return this.#buffer.toString('hex', this.skip(byteCount), this.#offset);
  }

  id(): Id {
    return this.hex(ID_BYTES);
  }

  rest(): Buffer {
    return this.bytes(this.#buffer.length - this.#offset);
  }

  expectEnd(): void {
    if (!this.atEnd) throw new CorruptionError('a record is too long');
  }
}

/** Appends a checksum of key and value. classic-level does not verify LevelDB's own when it reads. */
export function appendChecksum(key: Buffer, value: Buffer): Buffer {
  const raw = Buffer.allocUnsafe(value.length + CHECKSUM_BYTES);
  raw.set(value);
  raw.writeUInt32BE(crc32(value, crc32(key)), value.length);
  return raw;
}

export function stripChecksum(key: Buffer, raw: Buffer): Buffer {
  const length = raw.length - CHECKSUM_BYTES;
  const value = raw.subarray(0, length);
  if (length <= 0 || raw.readUInt32BE(length) !== crc32(value, crc32(key))) {
    throw new CorruptionError(`the record under key ${key.toString('hex')} fails its checksum`);
  }
  return value;
}
