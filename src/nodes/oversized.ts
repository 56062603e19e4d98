import { LRUCache } from 'lru-cache';
import type { Id } from '../model/ids.js';
import { CallError, isCallFailure } from './rpc/call-error.js';

const REMEMBERED_BLOCKS = 10_000;

/** The blocks for which one node's reply was too large. Asking it again would only repeat the transfer. */
export class OversizedBlocks {
  private readonly ids = new LRUCache<Id, true>({ max: REMEMBERED_BLOCKS });

  /** Fails without asking if the block is among them. */
  async ask<T>(blockId: Id, call: () => Promise<T>): Promise<T> {
    if (this.ids.has(blockId)) throw new CallError('oversized');
    try {
      return await call();
    } catch (error) {
      if (isCallFailure(error, 'oversized')) this.ids.set(blockId, true);
      throw error;
    }
  }
}
