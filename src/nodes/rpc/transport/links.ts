import { sleep, type Clock } from '../../../base/clock.js';
import type { NodeAddress } from '../../address.js';
import type { CallError } from '../call-error.js';
import { Link } from './link.js';

const TIMEOUTS_BEFORE_REDIAL = 2;
const MIN_REDIAL_GAP_MS = 200;
/** Half of the stream ids that HTTP/2 gives a client, so that a link never runs out of them. */
const CALLS_PER_LINK = 2 ** 29;

/** Keeps one link to a node. It is replaced, and the name resolved again, when it stops working. */
export class Links {
  /** Grows whenever a link is given up. */
  generation = 0;
  private present: { link: Link; calls: number; timeoutsInARow: number } | undefined;
  /** Links that were given up. Their last calls may still be running. */
  private readonly dropped = new Set<Link>();
  private dialledAt = -Infinity;
  private isClosed = false;

  constructor(
    private readonly address: NodeAddress,
    private readonly settings: { readonly timeoutMs: number; readonly useProxy: boolean },
    private readonly clock: Clock,
  ) {}

  /** The link for one more call. Undefined after `close`. */
  working(): Link | undefined {
    if (this.isClosed) return undefined;
    if (this.present) {
      const { link, timeoutsInARow } = this.present;
      const isDueAgain = link.hasFailed && this.clock.now() - this.dialledAt >= MIN_REDIAL_GAP_MS;
      const isGone = link.session?.closed || link.session?.destroyed;
      const isWorn = timeoutsInARow >= TIMEOUTS_BEFORE_REDIAL || ++this.present.calls >= CALLS_PER_LINK;
      if (!isDueAgain && !isGone && !isWorn) return link;
      this.drop();
    }
    const link = this.dial();
    this.present = { link, calls: 0, timeoutsInARow: 0 };
    return link;
  }

  /** Timeouts in a row are how a dead link is found. */
  noteEnd(link: Link, failure: CallError | undefined): void {
    if (this.present?.link !== link || failure?.kind === 'cancelled') return;
    this.present.timeoutsInARow = failure?.kind === 'timeout' ? this.present.timeoutsInARow + 1 : 0;
  }

  close(): void {
    this.isClosed = true;
    this.drop();
    for (const link of this.dropped) link.destroy();
  }

  /** The gap holds also for a node that accepts each connection, and sends it away at once. */
  private dial(): Link {
    const now = this.clock.now();
    const waitMs = Math.min(MIN_REDIAL_GAP_MS, Math.max(0, this.dialledAt + MIN_REDIAL_GAP_MS - now));
    this.dialledAt = now + waitMs;
    const link: Link = new Link(this.address, {
      useProxy: this.settings.useProxy,
      awaitTurn: (signal) => (waitMs > 0 ? sleep(this.clock, waitMs, signal) : undefined),
      onEnd: () => {
        if (this.present?.link === link) this.drop();
      },
    });
    return link;
  }

  private drop(): void {
    const link = this.present?.link;
    this.present = undefined;
    this.generation++;
    if (!link) return;
    this.dropped.add(link);
    setTimeout(() => {
      link.destroy();
      this.dropped.delete(link);
    }, this.settings.timeoutMs).unref();
  }
}
