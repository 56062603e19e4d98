import type { BlockRef, Id, TransactionRef } from '../ids.js';
import type {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  GroupPageBody,
  LookupEntryBody,
  LookupPageBody,
  StatusBody,
} from './bodies.js';
import type { CountsArguments, GroupsArguments, PageArguments, SearchArguments } from './parameters.js';

/** The read routes as functions. A local store and a running server both answer them. */
export interface Queries {
  block(block: BlockRef): Promise<BlockBody>;
  /** A lookup by index needs the block, so no part of its place is null. */
  entry(block: BlockRef, index: number): Promise<EntryBody>;
  entry(block: BlockRef, transaction: TransactionRef): Promise<LookupEntryBody>;
  transaction(transactionId: Id, page?: PageArguments): Promise<LookupPageBody>;
  /** These three stop their work when `signal` aborts. */
  search(args: SearchArguments, signal?: AbortSignal): Promise<EntryPageBody>;
  groups(args: GroupsArguments, signal?: AbortSignal): Promise<GroupPageBody>;
  counts(args: CountsArguments, signal?: AbortSignal): Promise<CountsBody>;
  status(): Promise<StatusBody>;
}
