import type { BlockRef, Id, TransactionRef } from '../flow/ids.js';
import type { BlockBody, EntryBody, EntryPageBody, StatusBody } from './bodies.js';

export const PAGE_LIMIT = { default: 50, max: 1000 };

/** The read routes as functions. A local store and a running server both answer them. */
export interface Queries {
  block(block: BlockRef): Promise<BlockBody>;
  entry(block: BlockRef, transaction: TransactionRef): Promise<EntryBody>;
  transaction(transactionId: Id, page: { limit?: number; cursor?: string }): Promise<EntryPageBody>;
  status(): Promise<StatusBody>;
}
