import {
  publicMessageOf,
  rangeCauseOf,
  TxErrorsError,
  type ErrorCode,
  type RangeCause,
} from '../../base/errors.js';
import type { Miss } from './forward-result.js';
import type { Completeness } from './forwarded-query.js';

export type NamedMiss = Miss & { readonly name: string };

/** After these outcomes, asking again would change nothing. */
const LASTING: readonly Miss['outcome'][] = ['out_of_range', 'unknown', 'other_chain'];

/**
 * Gives the error for when no instance had the answer. Callers take `out_of_range` and `unknown_*` as final,
 * so those stand only if every instance has replied.
 */
export function noAnswer(own: TxErrorsError, misses: readonly NamedMiss[]): TxErrorsError {
  const tried = misses.map(({ name, problem }) => `${name} ${problem}`).join('; ');
  const others = `No instance of --full-history-url has the answer: ${tried}`;
  const reason = reasonOf(own.code, misses);
  const removals = [own, ...misses].filter(({ cause }) => cause === 'removed');
  return new TxErrorsError(reason, `${own.message}. ${others}`, {
    cause: reason === 'out_of_range' ? causeOf([own, ...misses]) : own,
    uncertain:
      reason === 'out_of_range' && removals.length > 0 && removals.every(({ uncertain }) => uncertain),
    publicMessage: `${publicMessageOf(own)}. ${others}`,
  });
}

/** Describes an incomplete answer for callers that can take only a whole one, as those of gRPC. */
export function partAsMiss(name: string, { placeholders }: Completeness): NamedMiss {
  return placeholders > 0
    ? { name, outcome: 'unavailable', problem: 'has a placeholder' }
    : { name, outcome: 'out_of_range', cause: 'removed', problem: 'has removed some of its entries' };
}

function reasonOf(own: ErrorCode, misses: readonly Miss[]): ErrorCode {
  if (own === 'unavailable' || !misses.every(({ outcome }) => LASTING.includes(outcome)))
    return 'unavailable';
  return misses.some(({ outcome }) => outcome === 'out_of_range') ? 'out_of_range' : own;
}

/** The cause is `removed` if any instance says so, and `other_spork` only if all that give a cause say so. */
function causeOf(refusals: readonly { readonly cause?: unknown }[]): RangeCause {
  const causes = new Set(refusals.map(rangeCauseOf));
  if (causes.has('removed')) return 'removed';
  return causes.has('other_spork') && !causes.has('not_held') ? 'other_spork' : 'not_held';
}
