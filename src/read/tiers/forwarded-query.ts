import type { BlockRef, Id, TransactionRef } from '../../model/ids.js';
import { knownFailures, type BlockRecord, type Omission } from '../../model/records.js';
import type { BlockBody, EntryBody, EntryPageBody } from '../../model/schema/bodies.js';
import type { PageArguments } from '../../model/schema/parameters.js';
import { isBlockBody, isEntryBody, isEntryPageBody } from './reply-checks.js';

/** What an answer is worth. One that is not whole is given only if nobody has more texts. */
export interface Grade {
  readonly isWhole: boolean;
  readonly texts: number;
  readonly placeholders: number;
}

/** Something that can be handed over, and how to judge the replies. `held` is this instance's own record. */
export interface ForwardedQuery<Body> {
  /** Names it the same way on every instance. */
  readonly subject: string;
  /** Below an instance's address. */
  readonly path: string;
  readonly block?: BlockRef;
  /** Whether the body is well formed, and about this question. */
  isAnswer(body: unknown): body is Body;
  agrees(body: Body, held: BlockRecord): boolean;
  allowsNotFailed(held: BlockRecord | undefined): boolean;
  grade(body: Body): Grade;
}

type Flagged = readonly { readonly placeholder: boolean }[];

export function gradeEntries(entries: Flagged): Grade {
  const texts = entries.filter(({ placeholder }) => !placeholder).length;
  return { isWhole: texts > 0 && texts === entries.length, texts, placeholders: entries.length - texts };
}

export function gradeBlock({ state, errors }: { readonly state: string; readonly errors: Flagged }): Grade {
  return { ...gradeEntries(errors), isWhole: state === 'complete' };
}

export function blockQuestion(block: BlockRef): ForwardedQuery<BlockBody> {
  return {
    subject: `block ${block}`,
    path: `v1/blocks/${block}/transaction_errors`,
    block,
    isAnswer: (body): body is BlockBody => isBlockBody(body) && isOfBlock(body, block),
    agrees(body, held) {
      const listed = new Map(body.errors.map((entry) => [entry.index, entry.transaction_id]));
      const omitted = new Set(body.omitted);
      const isNamed = ({ index, transactionId }: Omission): boolean =>
        listed.get(index) === transactionId || omitted.has(index);
      return body.block_id === held.id && knownFailures(held).every(isNamed);
    },
    allowsNotFailed: () => false,
    grade: gradeBlock,
  };
}

export function entryQuestion(block: BlockRef, transaction: TransactionRef): ForwardedQuery<EntryBody> {
  return {
    subject: `block ${block} transaction ${transaction}`,
    path: `v1/blocks/${block}/transaction_errors/${transaction}`,
    block,
    isAnswer: (body): body is EntryBody =>
      isEntryBody(body) && isOfBlock(body, block) && [body.index, body.transaction_id].includes(transaction),
    agrees: (body, held) =>
      body.block_id === held.id &&
      knownFailures(held).every(
        ({ index, transactionId }) => index !== body.index || transactionId === body.transaction_id,
      ),
    allowsNotFailed: (held) =>
      !knownFailures(held).some(({ index, transactionId }) => [index, transactionId].includes(transaction)),
    grade: (body) => gradeEntries([body]),
  };
}

export function transactionQuestion(
  id: Id,
  { limit, cursor }: PageArguments = {},
): ForwardedQuery<EntryPageBody> {
  const query = new URLSearchParams();
  if (limit !== undefined) query.set('limit', String(limit));
  if (cursor !== undefined) query.set('cursor', cursor);
  return {
    subject: `transaction ${id}`,
    path: `v1/transaction_errors/${id}${query.size > 0 ? `?${query.toString()}` : ''}`,
    isAnswer: (body): body is EntryPageBody =>
      isEntryPageBody(body) && body.errors.every((entry) => entry.transaction_id === id),
    agrees: () => true,
    // A cursor comes from a page of its failures.
    allowsNotFailed: () => cursor === undefined,
    grade: ({ errors }) => gradeEntries(errors),
  };
}

function isOfBlock({ block_id, block_height }: BlockBody | EntryBody, block: BlockRef): boolean {
  return typeof block === 'number' ? block_height === String(block) : block_id === block;
}
