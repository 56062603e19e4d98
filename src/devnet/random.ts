import { createHash } from 'node:crypto';
import { ID_BYTES, type Id } from '../model/ids.js';

type Label = string | number;

// Shared by all calls: a buffer for each id would be most of the cost of a long chain.
const scratch = Buffer.alloc(128);

function digest(labels: Label[]): Buffer {
  return createHash('sha256').update(labels.join('/')).digest();
}

/** An id that depends on the labels alone. */
export function deriveId(...labels: Label[]): Id {
  return digest(labels).toString('hex');
}

/** A sequence that depends on the labels alone, so that no block's content can shift another's. */
export class Random {
  #a: number;
  #b: number;
  #c: number;
  #counter: number;

  constructor(...labels: Label[]) {
    const state = digest(labels);
    this.#a = state.readInt32LE(0);
    this.#b = state.readInt32LE(4);
    this.#c = state.readInt32LE(8);
    this.#counter = state.readInt32LE(12);
  }

  // The sfc32 generator.
  #nextUint32(): number {
    const result = (this.#a + this.#b + this.#counter) | 0;
    this.#counter = (this.#counter + 1) | 0;
    this.#a = this.#b ^ (this.#b >>> 9);
    this.#b = Math.imul(this.#c, 9);
    this.#c = (((this.#c << 21) | (this.#c >>> 11)) + result) | 0;
    return result >>> 0;
  }

  #fraction(): number {
    return this.#nextUint32() / 2 ** 32;
  }

  chance(probability: number): boolean {
    return this.#fraction() < probability;
  }

  /** A whole number, both ends included. */
  between(min: number, max: number): number {
    return min + Math.floor(this.#fraction() * (max - min + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    const item = items[this.between(0, items.length - 1)];
    if (item === undefined) throw new RangeError('cannot pick from an empty list');
    return item;
  }

  /** `byteCount` is a multiple of 4, up to 128. */
  hex(byteCount: number): string {
    for (let offset = 0; offset < byteCount; offset += 4) scratch.writeUInt32LE(this.#nextUint32(), offset);
    return scratch.toString('hex', 0, byteCount);
  }

  id(): Id {
    return this.hex(ID_BYTES);
  }
}
