import type { BlockRef, Id, TransactionRef } from '../../model/ids.js';
import {
  hasHeader,
  knownFailures,
  type BlockRecord,
  type LookupFailure,
  type Omission,
} from '../../model/records.js';
import { blockIn, failureIn } from '../../model/records-in-bodies.js';
import type { BlockBody, LookupEntryBody, LookupPageBody } from '../../model/schema/bodies.js';
import type { PageArguments } from '../../model/schema/parameters.js';
import { gapBodies, joinGaps } from '../../model/schema/ranges.js';
import type { Gap } from '../../store/coverage.js';
import { isBlockBody, isEntryBody, isEntryPageBody } from './reply-checks.js';

/** An answer that is not whole is given only if no instance has more texts. */
export interface Completeness {
  readonly isWhole: boolean;
  readonly texts: number;
  readonly placeholders: number;
}

/** A record that came from another instance keeps that instance's body, which may hold more than the record. */
export type TieredBlock = BlockRecord & { readonly body?: BlockBody };
export type TieredFailure = LookupFailure & { readonly body?: LookupEntryBody };

/** A lookup that can be forwarded, with the checks of its replies. `held` is this instance's own record of the block. */
export interface ForwardedQuery<Answer> {
  /** Names the lookup in the same way on every instance. */
  readonly subject: string;
  /** The REST path, relative to an instance's address. */
  readonly path: string;
  /** Absent in a lookup by transaction id. */
  readonly block?: BlockRef;
  /** Gives undefined if the body is malformed, or about something else. */
  parse(body: unknown): Answer | undefined;
  completeness(answer: Answer): Completeness;
  agrees(answer: Answer, held: BlockRecord): boolean;
  allowsNotFailed(held: BlockRecord | undefined): boolean;
  /** Only for a transaction id, which has no block to check by: whether `other` lists every failure of `answer`. */
  isCoveredBy?(answer: Answer, other: Answer): boolean;
  /** Only for a transaction id: adds heights to the answer's `incomplete`. */
  withGaps?(answer: Answer, gaps: readonly Gap[]): Answer;
}

export function blockQuery(block: BlockRef): ForwardedQuery<TieredBlock> {
  return {
    subject: `block ${block}`,
    path: `v1/blocks/${block}/transaction_errors`,
    block,
    parse: (body) =>
      isBlockBody(body) && isOfBlock(body, block) ? { ...blockIn(body), cause: body.cause, body } : undefined,
    completeness: ({ state, errors }) => ({ ...completenessOf(errors), isWhole: state === 'complete' }),
    agrees({ id, errors, body }, held) {
      const listed = new Map(errors.map((entry) => [entry.index, entry.transactionId]));
      const omitted = new Set(body?.omitted);
      const isNamed = ({ index, transactionId }: Omission): boolean =>
        listed.get(index) === transactionId || omitted.has(index);
      return id === held.id && knownFailures(held).every(isNamed);
    },
    allowsNotFailed: () => false,
  };
}

export function entryQuery(block: BlockRef, transaction: TransactionRef): ForwardedQuery<TieredFailure> {
  return {
    subject: `block ${block} transaction ${transaction}`,
    path: `v1/blocks/${block}/transaction_errors/${transaction}`,
    block,
    parse: (body) =>
      isEntryBody(body) && isOfBlock(body, block) && [body.index, body.transaction_id].includes(transaction)
        ? { ...failureIn(body), body }
        : undefined,
    completeness: (failure) => completenessOf([failure], hasHeader(failure)),
    agrees: (failure, held) =>
      failure.block.id === held.id &&
      knownFailures(held).every(
        ({ index, transactionId }) => index !== failure.index || transactionId === failure.transactionId,
      ),
    allowsNotFailed: (held) =>
      !knownFailures(held).some(({ index, transactionId }) => [index, transactionId].includes(transaction)),
  };
}

export function transactionQuery(id: Id, { limit, cursor }: PageArguments): ForwardedQuery<LookupPageBody> {
  const query = new URLSearchParams();
  if (limit !== undefined) query.set('limit', String(limit));
  if (cursor !== undefined) query.set('cursor', cursor);
  return {
    subject: `transaction ${id}`,
    path: `v1/transaction_errors/${id}${query.size > 0 ? `?${query.toString()}` : ''}`,
    parse: (body) =>
      isEntryPageBody(body) && body.errors.every((entry) => entry.transaction_id === id) ? body : undefined,
    completeness: ({ errors }) => completenessOf(errors, errors.every(hasItsBlock)),
    agrees: () => true,
    // A cursor comes from a page of the transaction's failures, so it has failed.
    allowsNotFailed: () => cursor === undefined,
    isCoveredBy,
    withGaps: (page, gaps) => ({ ...page, incomplete: joinGaps(page.incomplete, gapBodies(gaps)) }),
  };
}

const hasItsBlock = (entry: LookupEntryBody): boolean => entry.block_timestamp !== null;

/** Texts without their blocks are not the whole answer, because another instance may hold those blocks. */
function completenessOf(
  entries: readonly { readonly placeholder: boolean }[],
  haveBlocks = true,
): Completeness {
  const texts = entries.filter(({ placeholder }) => !placeholder).length;
  return {
    isWhole: haveBlocks && texts > 0 && texts === entries.length,
    texts,
    placeholders: entries.length - texts,
  };
}

/** If `other` has a next page, the failures after its last one are left to that page. */
function isCoveredBy(page: LookupPageBody, other: LookupPageBody): boolean {
  const listed = new Set(other.errors.map(({ block_id, index }) => `${block_id} ${index}`));
  const last = other.next_cursor === null ? undefined : other.errors.at(-1);
  const isLater = ({ block_height, index }: LookupEntryBody): boolean =>
    last !== undefined &&
    (Number(block_height) - Number(last.block_height) || Number(index) - Number(last.index)) > 0;
  const isListed = (entry: LookupEntryBody): boolean =>
    hasItsBlock(entry)
      ? listed.has(`${entry.block_id} ${entry.index}`)
      : other.errors.some(({ block_id: id }) => (entry.block_id ?? id) === id);
  return page.errors.every((entry) => isLater(entry) || isListed(entry));
}

function isOfBlock({ block_id, block_height }: BlockBody | LookupEntryBody, block: BlockRef): boolean {
  return typeof block === 'number' ? block_height === String(block) : block_id === block;
}
