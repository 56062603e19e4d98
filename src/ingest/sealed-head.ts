import { LRUCache } from 'lru-cache';
import { childAbortController } from '../base/abort.js';
import { backoff, sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { hasCode, type TxErrorsError } from '../base/errors.js';
import { shareEventLoop } from '../base/time-slices.js';
import type { BlockHeader } from '../model/ids.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';
import type { Sources } from '../nodes/sources.js';

const POLL_MS = 500;
/** A subscription can stall in silence, or be throttled, so one that seems level is checked by polling too. */
const CHECK_MS = 2000;
const RESUBSCRIBE = { firstMs: 500, maxMs: 30_000 };
const RECENT_HEADERS = 1024;

interface Subscription {
  readonly controller: AbortController;
  readonly openedAt: number;
  /** The last header that it brought, and when. */
  last?: { height: number; at: number };
}

/** Follows the sealed head: by subscription while one keeps up, and by polling otherwise. */
export class SealedHeadFollower {
  /** Set while the Access node does not answer. `since` is the clock's time. */
  outage: { since: number; error: TxErrorsError } | undefined;
  /** The latest headers received, kept so that the live lane need not ask for them. */
  readonly recent = new LRUCache<number, BlockHeader>({ max: RECENT_HEADERS });
  private lastHeaderAt: number;
  private subscription: Subscription | undefined;

  constructor(
    /** The highest sealed height seen. It never goes back. */
    public height: number,
    private readonly sources: Sources,
    private readonly onAdvance: () => void,
    private readonly context: Context,
  ) {
    this.lastHeaderAt = context.clock.now();
  }

  /** Runs until shutdown. Fails if the Access node turns out to serve a network that does not fit. */
  async poll(): Promise<void> {
    const { clock, signal } = this.context;
    const { access } = this.sources;
    let polledAt = -Infinity;
    for (; !signal.aborted; await sleep(clock, POLL_MS, signal)) {
      try {
        await this.sources.connect();
        const isLevel = this.subscription?.last?.height === this.height && !this.outage;
        if (isLevel && clock.now() - polledAt < CHECK_MS) continue;
        polledAt = clock.now();
        const header = await access.sealedHeader().catch(access.rethrowAsUnavailable);
        this.dropIfLeftBehind(header.height);
        this.receive(header);
      } catch (error) {
        if (!hasCode(error, 'unavailable', 'write_failed')) throw error;
        this.recordOutage(error);
      }
    }
  }

  /** Runs until shutdown. */
  async subscribe(): Promise<void> {
    const { clock, signal } = this.context;

    for (let fruitless = 0; !signal.aborted;) {
      if (this.sources.access.offersSubscriptions && !this.outage) {
        fruitless = (await this.readSubscription()) ? 0 : fruitless + 1;
      }
      await sleep(clock, backoff(fruitless, RESUBSCRIBE.firstMs, RESUBSCRIBE.maxMs), signal);
    }
  }

  /** Reads one subscription to its end. Resolves with whether it brought a new block. */
  private async readSubscription(): Promise<boolean> {
    const { clock, signal } = this.context;
    const subscription: Subscription = { controller: childAbortController(signal), openedAt: clock.now() };
    this.subscription = subscription;
    // It starts at a height that is sealed already, because a node does not wait for a later one.
    const from = this.height;
    let broughtNewBlock = false;
    try {
      for await (const header of this.sources.access.sealedHeadersFrom(
        from,
        'chain',
        subscription.controller.signal,
      )) {
        subscription.last = { height: header.height, at: clock.now() };
        broughtNewBlock = header.height > from;
        this.receive(header);
        // A node that has caught up sends thousands at once.
        await shareEventLoop();
      }
    } catch (error) {
      if (!isCallFailure(error)) throw error;
    } finally {
      subscription.controller.abort();
      this.subscription = undefined;
      this.sources.doubtNetwork();
    }
    return broughtNewBlock;
  }

  /** A subscription that is only a little late is kept, and takes over again once it has caught up. */
  private dropIfLeftBehind(head: number): void {
    if (!this.subscription) return;
    const { controller, openedAt, last = { height: this.height, at: openedAt } } = this.subscription;
    const isSilent = this.context.clock.now() - last.at >= CHECK_MS;
    if (head - last.height > (isSilent ? 0 : RECENT_HEADERS)) controller.abort();
  }

  private receive(header: BlockHeader): void {
    this.lastHeaderAt = this.context.clock.now();
    if (this.outage) this.context.logger.info({}, 'the Access node is answering again');
    this.outage = undefined;
    this.recent.set(header.height, header);
    if (header.height <= this.height) return;
    this.height = header.height;
    this.onAdvance();
  }

  private recordOutage(error: TxErrorsError): void {
    const isStreaming = this.context.clock.now() - (this.subscription?.last?.at ?? -Infinity) < CHECK_MS;
    if (this.context.signal.aborted || isStreaming) return;
    if (!this.outage) this.context.logger.warn({ error: error.message }, 'cannot follow the chain; retrying');
    this.outage = { since: this.outage?.since ?? this.lastHeaderAt, error };
  }
}
