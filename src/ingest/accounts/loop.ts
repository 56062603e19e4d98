import { childAbortController } from '../../base/abort.js';
import { backoff, sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { messageOf } from '../../base/errors.js';
import { clip, hull, intersect, subtract, union, type Ranges } from '../../base/ranges.js';
import { CallError } from '../../nodes/rpc/call-error.js';
import type { LoopParts } from '../parts.js';
import { shiftOfRound } from '../retry-sweep.js';
import { AccountsFiller, heightsWithoutAccounts } from './filler.js';

const TICK_MS = 500;
const WAIT = { firstMs: 1000, maxMs: 300_000 };
/** So many failures in a row mean that the trouble is not with single blocks. */
const FAILURES_THAT_END_A_PASS = 8;

interface PassResult {
  readonly fetched: number;
  readonly failed: number;
}

/**
 * Adds accounts to the connected spork's stored blocks. Heights that are new to it are tried at once,
 * and the others less and less often. What is left to do is read from the store's coverage.
 */
export class AccountsLoop {
  private readonly filler: AccountsFiller;
  /** Heights that wait for the next retry. */
  private postponed: Ranges = [];
  private retries = 0;
  private fruitlessRetries = 0;
  private lastTriedAt = -Infinity;
  private recoveriesSeen = 0;

  constructor(
    private readonly parts: LoopParts,
    maxInFlight: number,
    private readonly context: Context,
  ) {
    this.filler = new AccountsFiller(parts, maxInFlight);
    parts.sources.onRecovery(() => (this.fruitlessRetries = 0));
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, TICK_MS, signal)) {
      if (!this.parts.isPaused()) await this.tryNewHeights();
      if (!this.parts.isPaused() && this.isRetryDue()) await this.retry();
    }
  }

  private async tryNewHeights(): Promise<void> {
    const fresh = subtract(await this.lacking(), this.postponed);
    if (fresh.length === 0) return;
    // While the node fails, new heights wait with the old ones, or each new block would cost it a call.
    if (!this.parts.sources.accounts.isFailing) {
      const { failed } = await this.pass(fresh);
      if (this.parts.isPaused()) return;
      if (failed > 0) [this.fruitlessRetries, this.lastTriedAt] = [0, this.context.clock.now()];
    }
    this.postponed = intersect(union(this.postponed, fresh), await this.lacking());
  }

  private isRetryDue(): boolean {
    const { recoveries } = this.parts.sources.accounts;
    if (recoveries !== this.recoveriesSeen || this.postponed.length === 0) this.fruitlessRetries = 0;
    this.recoveriesSeen = recoveries;
    const waitMs = backoff(this.fruitlessRetries + 1, WAIT.firstMs, WAIT.maxMs);
    return this.postponed.length > 0 && this.context.clock.now() - this.lastTriedAt >= waitMs;
  }

  private async retry(): Promise<void> {
    const heights = intersect(this.postponed, await this.lacking());
    const { from, to } = hull(heights) ?? { from: 0, to: 0 };
    // The start moves each time, so that a stretch which cannot be had does not starve what follows it.
    const start = from + Math.floor(shiftOfRound(this.retries++) * (to - from + 1));
    const { fetched } = await this.pass([
      ...clip(heights, { from: start, to }),
      ...clip(heights, { from, to: start - 1 }),
    ]);
    if (this.parts.isPaused()) return;
    this.fruitlessRetries = fetched > 0 ? 0 : this.fruitlessRetries + 1;
    this.lastTriedAt = this.context.clock.now();
    this.postponed = intersect(heights, await this.lacking());
  }

  private async lacking(): Promise<Ranges> {
    const spork = { from: this.parts.sources.network?.firstHeight ?? 0, to: Infinity };
    return heightsWithoutAccounts(await this.parts.store.coverage(), spork);
  }

  private async pass(ranges: Ranges): Promise<PassResult> {
    const { logger, signal } = this.context;
    const result = { fetched: 0, failed: 0 };
    let failuresInARow = 0;
    let trouble: unknown;
    const asking = childAbortController(signal);
    const noteFailure = (error: unknown): void => {
      trouble = error;
      result.failed++;
      if (++failuresInARow >= FAILURES_THAT_END_A_PASS) asking.abort();
    };
    await this.filler
      .pass(ranges, {
        asking: asking.signal,
        mayGoOn: () => !asking.signal.aborted && !this.parts.isPaused(),
        onOutcome(_height, outcome) {
          if (outcome instanceof CallError) noteFailure(outcome);
          if (outcome !== 'fetched') return;
          result.fetched++;
          failuresInARow = 0;
        },
      })
      .catch(noteFailure);
    asking.abort();
    if (result.failed > 0 && !signal.aborted) {
      const level = this.fruitlessRetries === 0 ? 'warn' : 'debug';
      logger[level]({ error: messageOf(trouble) }, 'cannot add accounts to some blocks yet');
    }
    return result;
  }
}
