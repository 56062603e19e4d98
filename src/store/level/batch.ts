import { seal } from './codec/bytes.js';

export type ReadKey = (key: Buffer) => Buffer | undefined;

export type Operation = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };

/** The writes of one commit. Reading through it shows the store as it will be. */
export class Batch {
  readonly #readStored: ReadKey;
  readonly #operations = new Map<string, Operation>();

  constructor(readStored: ReadKey) {
    this.#readStored = readStored;
  }

  /** One for each key. */
  get operations(): Operation[] {
    return [...this.#operations.values()];
  }

  get(key: Buffer): Buffer | undefined {
    const operation = this.#operations.get(key.toString('latin1'));
    if (!operation) return this.#readStored(key);
    return operation.type === 'put' ? operation.value : undefined;
  }

  put(key: Buffer, value: Buffer): void {
    this.#operations.set(key.toString('latin1'), { type: 'put', key, value });
  }

  putSealed(key: Buffer, value: Buffer): void {
    this.put(key, seal(key, value));
  }

  putSealedIfChanged(key: Buffer, value: Buffer): void {
    const sealed = seal(key, value);
    if (!this.get(key)?.equals(sealed)) this.put(key, sealed);
  }

  /** A deletion takes room too, until it is compacted away. */
  deleteIfPresent(key: Buffer): void {
    if (this.get(key)) this.delete(key);
  }

  delete(key: Buffer): void {
    this.#operations.set(key.toString('latin1'), { type: 'del', key });
  }
}
