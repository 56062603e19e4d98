import type { ClassicLevel } from 'classic-level';
import { appendChecksum, ByteReader, ByteWriter, stripChecksum } from './codec/bytes.js';

export type Database = ClassicLevel<Buffer, Buffer>;

export type ReadKey = (key: Buffer) => Buffer | undefined;

export interface Operation {
  readonly key: Buffer;
  /** Undefined deletes the key. */
  readonly value: Buffer | undefined;
}

/** Collects the writes of one commit. Reading through it shows the store as it will be, and reads no key twice. */
export class Batch {
  readonly #known = new Map<string, Operation & { readonly isWritten: boolean }>();

  constructor(private readonly readStored: ReadKey = () => undefined) {}

  /** Holds the last write to each key. */
  get operations(): Operation[] {
    return [...this.#known.values()].filter(({ isWritten }) => isWritten);
  }

  readonly get: ReadKey = (key) => {
    const name = key.toString('latin1');
    let known = this.#known.get(name);
    if (!known) this.#known.set(name, (known = { key, value: this.readStored(key), isWritten: false }));
    return known.value;
  };

  /** Caches values that were read ahead. Call it before any write. */
  remember(keys: readonly Buffer[], values: readonly (Buffer | undefined)[]): void {
    keys.forEach((key, at) =>
      this.#known.set(key.toString('latin1'), { key, value: values[at], isWritten: false }),
    );
  }

  put(key: Buffer, value: Buffer | undefined): void {
    this.#known.set(key.toString('latin1'), { key, value, isWritten: true });
  }

  /** Puts the value with a checksum, which `readRecord` verifies. */
  putRecord(key: Buffer, value: Buffer): void {
    this.put(key, appendChecksum(key, value));
  }

  putNumber(key: Buffer, value: number): void {
    this.putRecord(key, new ByteWriter().varint(value).finish());
  }

  putRecordIfChanged(key: Buffer, value: Buffer): void {
    const raw = appendChecksum(key, value);
    if (!this.get(key)?.equals(raw)) this.put(key, raw);
  }

  /** Avoids a needless deletion, which would take room until it is compacted away. */
  deleteIfPresent(key: Buffer): void {
    if (this.get(key)) this.delete(key);
  }

  delete(key: Buffer): void {
    this.put(key, undefined);
  }
}

export function readRecord(read: ReadKey, key: Buffer): Buffer | undefined {
  const raw = read(key);
  return raw && stripChecksum(key, raw);
}

/** An absent number is 0. */
export function readNumber(read: ReadKey, key: Buffer): number {
  const bytes = readRecord(read, key);
  return bytes ? new ByteReader(bytes).varint() : 0;
}

/** Writes atomically, and syncs. A chained batch costs a twentieth of what an array of operations does. */
export function writeDurably(db: Database, operations: readonly Operation[]): Promise<void> {
  const batch = db.batch();
  for (const { key, value } of operations) {
    if (value) batch.put(key, value);
    else batch.del(key);
  }
  return batch.write({ sync: true });
}
