import type { Analysis } from '../../analysis/index.js';
import { isWithin } from '../../base/ranges.js';
import type { Address, BlockHeader, Id } from '../ids.js';
import { ALL_HEIGHTS, ALL_TIMES, type BlockRange } from './range.js';

/** What a failure must be like. All that is given must hold. */
export interface Criteria {
  readonly errorCode?: number;
  /** Any contract of the trace: `A.<address>.<Name>`, or `A.<address>` for all at that address. */
  readonly contract?: string;
  readonly groupId?: string;
  /** In any role. */
  readonly account?: Address;
  readonly transactionIds?: readonly Id[];
  /** A part of the message, folded by `foldCase`. */
  readonly text?: string;
}

export interface Filter extends Criteria, BlockRange {}

export const EVERY_FAILURE: Filter = { heights: ALL_HEIGHTS, times: ALL_TIMES };

/** What the criteria ask of a message's analysis. */
export type IndexedFields = Pick<Analysis, 'groupId' | 'errorCode' | 'contracts'>;

export interface Candidate {
  readonly block: BlockHeader;
  readonly transactionId: Id;
  readonly errorMessage: string;
  /** Undefined for a placeholder. */
  readonly fields: IndexedFields | undefined;
  readonly accounts: readonly Address[];
}

/** Each letter folds alone, so a part of a text folds as it does in the whole; a final sigma would not. */
export function foldCase(text: string): string {
  return text.toLowerCase().replaceAll('ς', 'σ');
}

/** Each value of `Criteria.contract` that finds a message with these contracts. */
export function contractTerms(contracts: readonly string[]): string[] {
  return contracts.flatMap((contract) => [contract, contract.slice(0, contract.indexOf('.', 2))]);
}

export function asksForIndexedFields({ errorCode, contract, groupId }: Criteria): boolean {
  return (errorCode ?? contract ?? groupId) !== undefined;
}

export function hasIndexedFields(criteria: Criteria, fields: IndexedFields | undefined): boolean {
  if (!fields) return !asksForIndexedFields(criteria);
  const { errorCode, contract, groupId } = criteria;
  return (
    (errorCode === undefined || errorCode === fields.errorCode) &&
    (groupId === undefined || groupId === fields.groupId) &&
    (contract === undefined || contractTerms(fields.contracts).includes(contract))
  );
}

export function hasText({ text }: Criteria, message: string): boolean {
  return text === undefined || foldCase(message).includes(text);
}

/** The meaning of a filter. Indexes and totals are only faster ways to the same answer. */
export function matches(filter: Filter, candidate: Candidate): boolean {
  const { heights, times, account, transactionIds } = filter;
  return (
    isWithin(heights, candidate.block.height) &&
    isWithin(times, candidate.block.timestamp.getTime()) &&
    hasIndexedFields(filter, candidate.fields) &&
    (account === undefined || candidate.accounts.includes(account)) &&
    (transactionIds?.includes(candidate.transactionId) ?? true) &&
    hasText(filter, candidate.errorMessage)
  );
}
