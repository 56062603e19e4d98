import pLimit, { type LimitFunction } from 'p-limit';
import { clip, countHeights, heightAt, heightsIn, type Ranges } from '../../base/ranges.js';
import { CallError } from '../../nodes/rpc/call-error.js';
import { forEachConcurrently } from '../for-each.js';
import { offsetOf, type Round } from './sweep.js';

/** This many failures in a row mean that the trouble is with the node, and not with single blocks. */
const FAILURES_TO_GIVE_UP = 4;

/**
 * Paces one pass of calls that indexing can do without, so that they never burden a failing node.
 * It allows one more call at once for each answer, and gives up after a few failures in a row.
 */
export class SlowStart {
  lastError: CallError | undefined;
  hasGivenUp = false;
  private readonly limit: LimitFunction;
  private failuresLeft: number;

  constructor(
    /** The calls at once, and the failures allowed, until the node has answered. */
    private readonly initial: number,
    /** The most calls at once. If the node falls silent, each of them costs a timeout before the pass can give up. */
    private readonly most: number,
    private readonly countsAgainstNode: (error: CallError) => boolean = () => true,
  ) {
    this.limit = pLimit(initial);
    this.failuresLeft = initial;
  }

  /** Resolves with undefined if the call fails with a `CallError`, or if the pass gave up before it. */
  call<T>(call: () => Promise<T>): Promise<T | undefined> {
    return this.limit(async () => {
      if (this.hasGivenUp) return undefined;
      try {
        const answer = await call();
        this.limit.concurrency = Math.min(this.limit.concurrency + 1, this.most);
        this.failuresLeft = FAILURES_TO_GIVE_UP;
        return answer;
      } catch (error) {
        if (!(error instanceof CallError)) throw error;
        if (!this.hasGivenUp) this.lastError = error;
        this.limit.concurrency = this.initial;
        this.failuresLeft = this.countsAgainstNode(error) ? this.failuresLeft - 1 : FAILURES_TO_GIVE_UP;
        this.hasGivenUp ||= this.failuresLeft <= 0;
        return undefined;
      }
    });
  }
}

/**
 * One round of two passes, each with its own `SlowStart`. A pass may give up early, so one begins at the newest
 * range and the other at a height that moves each round. Then no lost stretch starves the heights after it.
 * Resolves with the error of a call that failed, if any did.
 */
export async function cautiousRound(
  heights: Ranges,
  round: Round,
  attempt: (height: number, calls: SlowStart) => Promise<unknown>,
  mostCalls = round.concurrency,
): Promise<CallError | undefined> {
  const newest = heights.at(-1)?.from;
  if (newest === undefined) return undefined;
  const moving = heightAt(heights, Math.floor(offsetOf(round) * countHeights(heights)));
  const [low, high] = [Math.min(newest, moving), Math.max(newest, moving)];
  const between = (from: number, to: number): Ranges => clip(heights, { from, to });
  let error: CallError | undefined;
  for (const pass of [[...between(high, Infinity), ...between(0, low - 1)], between(low, high - 1)]) {
    const calls = new SlowStart(1, mostCalls);
    const pace = { ...round, isStopped: () => calls.hasGivenUp || round.isStopped() };
    await forEachConcurrently(heightsIn(pass), pace, (height) => attempt(height, calls));
    error ??= calls.lastError;
  }
  return error;
}
