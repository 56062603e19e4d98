import { expect } from '@jest/globals';

const withoutAccounts = (content) => ({ ...content, payer: null, proposer: null, authorizers: null });

/** What a reader knows, built from frames alone. It fails at a frame that repeats one, or comes out of order. */
export class Mirror {
  contents = new Map();
  gaps = new Set();
  repairs = 0;
  #lastPlace = -1;

  /** `mayRepeat`: rewrites can change an entry and change it back, which a reader that was away sees as a repeat. */
  constructor({ mayRepeat = false } = {}) {
    this.mayRepeat = mayRepeat;
  }

  take(frame) {
    const { type, content } = frame;
    if (content && 'present' in content) this.#takeBlock(content);
    else if (content) this.#takeEntry(type, content);
    else if (type === 'retraction') this.contents.delete(`${frame.block_height}/${frame.index}`);
    else if (type === 'rewind') this.#rewind(Number(frame.starting_height));
    else if (type === 'gap' || type === 'filled') {
      for (let height = Number(frame.start_height); height <= Number(frame.end_height); height++) {
        expect([type, height, this.gaps.has(height)]).toEqual([type, height, type === 'filled']);
        this.gaps[type === 'gap' ? 'add' : 'delete'](height);
      }
    }
  }

  #takeEntry(type, content) {
    const key = `${content.block_height}/${content.index}`;
    const held = this.contents.get(key);
    const place = Number(content.block_height) * 1e6 + content.index;
    if (type === 'message') {
      expect([key, held, place > this.#lastPlace]).toEqual([key, undefined, true]);
      this.#lastPlace = place;
    } else {
      this.repairs++;
      if (held && !this.mayRepeat) expect(withoutAccounts(content)).not.toEqual(withoutAccounts(held));
    }
    this.contents.set(key, content);
  }

  #takeBlock(content) {
    if (!this.mayRepeat) expect(content).not.toEqual(this.contents.get(content.block_height));
    if (content.present) this.contents.set(content.block_height, content);
    else this.contents.delete(content.block_height);
  }

  #rewind(height) {
    for (const [key, content] of this.contents)
      if (Number(content.block_height) >= height && !('present' in content)) this.contents.delete(key);
    for (const gap of this.gaps) if (gap >= height) this.gaps.delete(gap);
    this.#lastPlace = Math.min(this.#lastPlace, height * 1e6 - 1);
  }
}
