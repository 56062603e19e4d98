import { isUtf8 } from 'node:buffer';
import { ERROR_STATUSES, isErrorCode, rangeCauseOf, type RangeCause } from '../../base/errors.js';
import { isObject, tryParseJson } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import type { BlockRecord } from '../../model/records.js';
import type { Grade, ForwardedQuery } from './forwarded-query.js';
import { HEADERS, UNNAMED_CHAIN } from './headers.js';
import type { NoReply, Reply } from './instance.js';

/** What came of asking one instance. `outcome` is the metric's label; `problem` follows the instance's name. */
export type ForwardResult<Body> =
  | {
      readonly outcome: 'answered' | 'in_part';
      readonly body: Body;
      readonly text: string;
      readonly grade: Grade;
    }
  | { readonly outcome: 'not_failed'; readonly message: string }
  | Miss;

export interface Miss {
  readonly outcome:
    NoReply['outcome'] | 'out_of_range' | 'unknown' | 'unavailable' | 'other_chain' | 'invalid';
  /** Of `out_of_range`. */
  readonly cause?: RangeCause;
  readonly uncertain?: boolean;
  /** Callers see it, so it never quotes the instance. */
  readonly problem: string;
  /** For the log only. */
  readonly detail?: string;
}

/** What this instance knows, against which a reply is checked. */
export interface Knowledge {
  readonly chain: string;
  readonly held: BlockRecord | undefined;
}

const CONTRADICTION: Miss = {
  outcome: 'invalid',
  problem: 'contradicts what this instance knows of the block',
};

export function judge<Body>(
  reply: Reply,
  question: ForwardedQuery<Body>,
  known: Knowledge,
): ForwardResult<Body> {
  const { status, headers, bytes } = reply;
  const chain = headers.get(HEADERS.chain);
  const text = isUtf8(bytes) ? bytes.toString() : '';
  const body = tryParseJson(text);
  if (chain === null || !isObject(body))
    return { outcome: 'invalid', problem: `did not answer as flow-tx-errors does (HTTP ${status})` };
  const foreign = checkChain(chain, known.chain, question);
  if (foreign) return foreign;
  if (headers.get(HEADERS.subject) !== question.subject)
    return { outcome: 'invalid', problem: `answered another question (HTTP ${status})` };
  if (status !== 200) return judgeRefusal(status, body, question, known);

  if (!question.isAnswer(body))
    return { outcome: 'invalid', problem: 'sent a body that is malformed, or about something else' };
  if (known.held && !question.agrees(body, known.held)) return CONTRADICTION;
  const grade = question.grade(body);
  if (!grade.isWhole && isEmptyPage(body)) return { outcome: 'unknown', problem: 'holds no more of it' };
  return { outcome: grade.isWhole ? 'answered' : 'in_part', body, text, grade };
}

/** An id belongs to one chain, but every chain has a height. So only a height needs both chains named. */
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

function judgeRefusal(
  status: number,
  { reason, cause, uncertain, message }: Record<string, unknown>,
  question: ForwardedQuery<unknown>,
  { held }: Knowledge,
): ForwardResult<never> {
  if (!isErrorCode(reason) || ERROR_STATUSES[reason].http !== status || typeof message !== 'string')
    return { outcome: 'invalid', problem: `gave a refusal that is not understood (HTTP ${status})` };
  if (reason === 'not_failed')
    return question.allowsNotFailed(held) ? { outcome: reason, message } : CONTRADICTION;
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
