import { isUtf8 } from 'node:buffer';
import { ERROR_STATUSES, isErrorCode, rangeCauseOf, type RangeCause } from '../../base/errors.js';
import { isObject, tryParseJson } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import type { BlockRecord } from '../../model/records.js';
import type { Completeness, ForwardedQuery } from './forwarded-query.js';
import { HEADERS, UNNAMED_CHAIN } from './headers.js';
import type { NoReply, Reply } from './instance.js';

/** What came of asking one instance. `outcome` is the metric's label; `problem` follows the instance's name. */
export type ForwardResult<Answer> =
  | {
      readonly outcome: 'answered' | 'in_part';
      readonly answer: Answer;
      readonly text: string;
      readonly completeness: Completeness;
    }
  | { readonly outcome: 'not_failed'; readonly message: string }
  | Miss;

export interface Miss {
  readonly outcome:
    NoReply['outcome'] | 'out_of_range' | 'unknown' | 'unavailable' | 'other_chain' | 'invalid';
  /** This field and the next come with `out_of_range`. */
  readonly cause?: RangeCause;
  readonly uncertain?: boolean;
  /** Callers see this text, so it never quotes the instance. */
  readonly problem: string;
  /** For the log only. */
  readonly detail?: string;
}

/** What this instance knows itself. A reply that contradicts it is not used. */
export interface LocalFacts {
  readonly chain: string;
  readonly held: BlockRecord | undefined;
}

const CONTRADICTION: Miss = {
  outcome: 'invalid',
  problem: 'contradicts what this instance knows of the block',
};

export function checkReply<Answer>(
  reply: Reply,
  query: ForwardedQuery<Answer>,
  local: LocalFacts,
): ForwardResult<Answer> {
  const { status, headers, bytes } = reply;
  const chain = headers.get(HEADERS.chain);
  const text = isUtf8(bytes) ? bytes.toString() : '';
  const body = tryParseJson(text);
  if (chain === null || !isObject(body))
    return { outcome: 'invalid', problem: `did not answer as flow-tx-errors does (HTTP ${status})` };
  const foreign = checkChain(chain, local.chain, query);
  if (foreign) return foreign;
  if (headers.get(HEADERS.subject) !== query.subject)
    return { outcome: 'invalid', problem: `answered another lookup (HTTP ${status})` };
  if (status !== 200) return checkError(status, body, query, local);

  const answer = query.parse(body);
  if (!answer)
    return { outcome: 'invalid', problem: 'sent a body that is malformed, or about something else' };
  if (local.held && !query.agrees(answer, local.held)) return CONTRADICTION;
  const completeness = query.completeness(answer);
  if (!completeness.isWhole && isEmptyPage(body))
    return { outcome: 'unknown', problem: 'holds no more of it' };
  return { outcome: completeness.isWhole ? 'answered' : 'in_part', answer, text, completeness };
}

/** A block id belongs to one chain, but a height exists on all. So only a lookup by height needs both chains to be known. */
function checkChain(theirs: string, ours: string, { block }: ForwardedQuery<unknown>): Miss | undefined {
  if (theirs === ours) return undefined;
  if (theirs !== UNNAMED_CHAIN && ours !== UNNAMED_CHAIN)
    return {
      outcome: 'other_chain',
      problem: `serves another chain than ${ours}`,
      detail: oneLine(theirs, 60),
    };
  if (typeof block !== 'number') return undefined;
  const who = ours === UNNAMED_CHAIN ? 'this instance' : 'it';
  return {
    outcome: 'unavailable',
    problem: `is not believed about a height while ${who} does not know its chain (ask by block id)`,
  };
}

function checkError(
  status: number,
  { reason, cause, uncertain, message }: Record<string, unknown>,
  query: ForwardedQuery<unknown>,
  { held }: LocalFacts,
): ForwardResult<never> {
  if (!isErrorCode(reason) || ERROR_STATUSES[reason].http !== status || typeof message !== 'string')
    return { outcome: 'invalid', problem: `gave an error that is not understood (HTTP ${status})` };
  if (reason === 'not_failed')
    return query.allowsNotFailed(held) ? { outcome: reason, message } : CONTRADICTION;
  const why = rangeCauseOf({ cause });
  const said = { problem: `says ${reason}${why ? ` (${why})` : ''}`, detail: oneLine(message, 500) };
  if (reason === 'out_of_range')
    return { outcome: reason, cause: why, uncertain: uncertain === true, ...said };
  const isUnknown = reason === 'unknown_block' || reason === 'unknown_transaction';
  return { outcome: isUnknown ? 'unknown' : 'unavailable', ...said };
}

function isEmptyPage(body: Record<string, unknown>): boolean {
  return 'next_cursor' in body && Array.isArray(body.errors) && body.errors.length === 0;
}
