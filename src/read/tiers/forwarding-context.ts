import type { NamedMiss } from './no-answer.js';
import type { TierSummary } from './tier-summary.js';

/** One caller's request on its way through the tiers. The transport fills it in, and reads back what happened. */
export interface ForwardingContext {
  /** The marks of the instances that have handed it over. It grows as replies come back. */
  readonly trail: Set<string>;
  /** How long the caller waits, if it has said. */
  readonly timeLeftMs?: number;
  /** Gives a signal that aborts when the caller leaves. Only a handover pays for one. */
  readonly whileAwaited?: () => AbortSignal;
  /** The subject of its question, once that is understood. */
  subject?: string;
  /** Set if another instance gave the answer, be that `not_failed`. */
  servedBy?: string;
  /** That instance's body, unless it is a refusal. */
  replyText?: string;
  /** For a transaction id: what the answer or the refusal rests on. */
  survey?: TierSummary;
  /** Set if the answer is not whole although others were asked: what came of each. */
  misses?: readonly NamedMiss[];
}

export const newVisit = (): ForwardingContext => ({ trail: new Set() });
