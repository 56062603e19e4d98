import type { Id } from '../../model/ids.js';
import type { SimBlock, SimCollection, SimTransaction } from '../chain/block.js';
import type { SimChain, SimSpork } from '../chain/chain.js';
import { notFound } from '../nodes/refusal.js';

/** The blocks that an Access node has at one moment. What it lacks is refused with NOT_FOUND. */
export class BlockView {
  readonly sealedHeight: number;
  readonly finalizedHeight: number;

  /** `reachedHeight` is how far the node has got, if it lags. */
  constructor(
    readonly chain: SimChain,
    readonly rootHeight: number,
    reachedHeight = Infinity,
    readonly spork: SimSpork = chain.liveSpork,
  ) {
    const limit = Math.min(Math.max(rootHeight, reachedHeight), spork.endHeight);
    this.sealedHeight = Math.min(chain.sealedHeight, limit);
    this.finalizedHeight = Math.min(chain.finalizedHeight, limit);
  }

  has(block: SimBlock | undefined): block is SimBlock {
    return block !== undefined && block.height >= this.rootHeight && block.height <= this.finalizedHeight;
  }

  isSealed(block: SimBlock): boolean {
    return block.height <= this.sealedHeight;
  }

  latest(sealed: boolean): SimBlock {
    return this.byHeight(sealed ? this.sealedHeight : this.finalizedHeight);
  }

  byHeight(height: number): SimBlock {
    const block = this.chain.block(height);
    if (this.has(block)) return block;
    if (height < this.spork.rootHeight) {
      throw notFound(
        `block height ${height} is less than the spork root block height ${this.spork.rootHeight}. Try to use a historic node`,
      );
    }
    if (height < this.rootHeight) {
      throw notFound(
        `block height ${height} is less than the node's root block height ${this.rootHeight}. Try to use a different Access node`,
      );
    }
    throw notFound(`could not find block at height ${height}: key not found`);
  }

  byId(id: Id): SimBlock {
    const block = this.chain.block(id);
    if (this.has(block)) return block;
    throw notFound(`could not find block ${id}: key not found`);
  }

  /** Without an id, this is the system chunk transaction, the last of the block. */
  systemTransaction(blockId: Id, wanted: Id | undefined): SimTransaction {
    const transaction = this.byId(blockId).transactions.findLast(
      ({ id, collectionId }) => collectionId === undefined && id === (wanted ?? id),
    );
    if (transaction) return transaction;
    throw notFound(`no such system transaction in block ${blockId}`);
  }

  collection(id: Id): SimCollection {
    const block = this.chain.blockOfCollection(id);
    const collection = this.has(block) && block.collections.find((candidate) => candidate.id === id);
    if (collection) return collection;
    throw notFound(`could not find collection ${id}: key not found`);
  }
}
