import type { Analysis } from '../../analysis/index.js';
import type { Address, Id } from '../ids.js';
import { ALL_HEIGHTS, ALL_TIMES, type BlockRange } from './range.js';

/** What the search index can be asked for. A failure must meet every criterion that is given. */
export interface Criteria {
  readonly errorCode?: number;
  /** Any contract of the trace: `A.<address>.<Name>`, or `A.<address>` for all at that address. */
  readonly contract?: string;
  readonly groupId?: string;
  /** The payer, the proposer or any authorizer. */
  readonly account?: Address;
  readonly transactionIds?: readonly Id[];
  /** A part of the message, folded by `foldCase`. */
  readonly text?: string;
}

export interface Filter extends Criteria, BlockRange {}

export const EVERY_FAILURE: Filter = { heights: ALL_HEIGHTS, times: ALL_TIMES };

/** The fields of a message's analysis that the search index holds. */
export type IndexedFields = Pick<Analysis, 'groupId' | 'errorCode' | 'contracts'>;

/** Lowers each letter without regard to its neighbours, so that a part folds as it does within the whole text. */
export function foldCase(text: string): string {
  return text.toLowerCase().replaceAll('ς', 'σ');
}

/** Lists each value of `Criteria.contract` that finds a message with these contracts. */
export function contractTerms(contracts: readonly string[]): string[] {
  return contracts.flatMap((contract) => [contract, contract.slice(0, contract.indexOf('.', 2))]);
}

export function asksForIndexedFields({ errorCode, contract, groupId }: Criteria): boolean {
  return (errorCode ?? contract ?? groupId) !== undefined;
}

/** `fields` is undefined for a placeholder, which has no code, contract or group. */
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
