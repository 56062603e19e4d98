import { LRUCache } from 'lru-cache';
import type { BlockRef, Id } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';

/** Texts have no length cap, so the cache is bounded by their characters as well as by blocks. */
const MAX_CHARACTERS = 32 * 2 ** 20;
const CHARACTERS_PER_ENTRY = 200;

export interface CachedBlock {
  readonly block: BlockRecord;
  readonly isSealed: boolean;
}

/** Holds the fetched blocks that are not stored, because they are unsealed, a write has failed, or there is no store. */
export class BlockCache {
  private readonly byId: LRUCache<Id, CachedBlock> | undefined;
  /** Only sealed blocks are found by height, because an unsealed height can have several blocks. */
  private readonly idsByHeight = new Map<number, Id>();

  /** A size of 0 turns the cache off. */
  constructor(blocks: number) {
    if (blocks === 0) return;
    this.byId = new LRUCache({
      max: blocks,
      maxSize: MAX_CHARACTERS,
      sizeCalculation: ({ block }) =>
        block.errors.reduce((size, entry) => size + entry.errorMessage.length + CHARACTERS_PER_ENTRY, 1),
      onInsert: ({ block, isSealed }) => isSealed && this.idsByHeight.set(block.height, block.id),
      dispose: ({ block, isSealed }) => isSealed && this.idsByHeight.delete(block.height),
    });
  }

  get(block: BlockRef): CachedBlock | undefined {
    const id = typeof block === 'number' ? this.idsByHeight.get(block) : block;
    return id === undefined ? undefined : this.byId?.get(id);
  }

  set(cached: CachedBlock): void {
    this.byId?.set(cached.block.id, cached);
  }
}
