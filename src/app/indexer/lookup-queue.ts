import { within, type Clock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import { Semaphore } from '../../base/semaphore.js';
import { CallError, isCallFailure, NODE_FAILURES } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';

const MAX_WAITING = 1000;
/** Anyone can make up ids, and each goes to every historical node. So a node gets only a few of them at a time. */
const SEARCHES = { atOnce: 4, waiting: 250 };
/** A node that is down, and that a search for an id can do without, is tried only this often. */
const RETRY_MS = 30_000;
/** A node that is down, or that a search can do without, is given up after this long without a reply. */
const SILENCE_MS = 1000;

/** The lookups that wait for one spork's nodes. Each spork has limits of its own, so one that hangs starves no other. */
export class LookupQueue {
  private waiting = 0;
  private readonly searches = new Semaphore(SEARCHES.atOnce, SEARCHES.waiting, 'searches of past sporks');
  private askedAt: number;
  private silentAt = -Infinity;

  constructor(
    private readonly node: Sources,
    private readonly clock: Clock,
  ) {
    this.askedAt = clock.now();
  }

  get isDown(): boolean {
    return this.node.failure !== undefined || this.silentAt > this.node.access.client.lastReplyAt;
  }

  get isWorthATry(): boolean {
    return !this.isDown || this.clock.now() - this.askedAt >= RETRY_MS;
  }

  /** Runs work that calls the nodes, unless too much such work is waiting already. */
  async withinLimit<T>(work: () => Promise<T>): Promise<T> {
    if (this.waiting >= MAX_WAITING) {
      const message = `${MAX_WAITING} lookups are waiting for the nodes already; ask again shortly`;
      throw new TxErrorsError('rate_limited', message);
    }
    this.waiting++;
    try {
      return await work();
    } finally {
      this.waiting--;
    }
  }

  /** Runs a search for an id in its turn. */
  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    const release = await this.searches.acquire(1);
    return work().finally(release);
  }

  /**
   * Waits for `work` for as long as one call may take. Unless `waitsThroughSilence`, it gives up when the node falls silent.
   * The work goes on, because only its timeout shows that a connection is dead.
   */
  async waitFor<T>(work: Promise<T>, waitsThroughSilence: boolean): Promise<T> {
    const { clock } = this;
    const { client, rethrowAsUnavailable } = this.node.access;
    this.askedAt = clock.now();
    const deadline = this.askedAt + client.connection.settings.timeoutMs;
    const ending = work.then(
      (value) => ({ value }),
      (error: unknown) => {
        if (error instanceof Error && isCallFailure(error.cause, ...NODE_FAILURES))
          this.silentAt = clock.now();
        throw error;
      },
    );
    for (let since = this.askedAt; since < deadline; since = clock.now()) {
      const ended = await within(
        clock,
        Math.min(waitsThroughSilence ? Infinity : SILENCE_MS, deadline - since),
        ending,
      );
      if (ended) return ended.value;
      if (client.lastReplyAt < since) break;
    }
    this.silentAt = clock.now();
    return rethrowAsUnavailable(new CallError('timeout'));
  }
}
