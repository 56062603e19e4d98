import { sleep, systemClock } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { messageOf, publicRefusal } from '../base/errors.js';
import { formatDuration } from '../base/quantities.js';
import { countHeights } from '../base/ranges.js';
import type { ClusterSnapshot, ClusterStore } from '../store/cluster-store.js';
import { triedHeights } from '../store/coverage.js';
import type { MemberStatus } from './member-status.js';

/** A database replica cannot send notifications, so every process polls. This is an eighth of the time between two blocks. */
const POLL_MS = 100;
const SILENCE_MS = 3000;

/** Watches what other processes do to a shared store, and whether its database answers. It writes nothing. */
export class ClusterWatcher {
  /** When the store last gained a height, by the wall clock. */
  lastProgressAt: Date | undefined;
  /** The store as it was last seen. */
  snapshot: ClusterSnapshot<MemberStatus> | undefined;
  /** Resolves when polling has ended. */
  stopped = Promise.resolve();
  private pollError: unknown;
  private askedAt: number | undefined;

  constructor(
    private readonly cluster: ClusterStore,
    private readonly context: Pick<Context, 'logger' | 'signal'>,
    /** Is called soon after the commits of any process. It must not throw. */
    private readonly onCommit?: () => void,
  ) {}

  /** Why the store cannot be read at present, if it cannot. */
  get failure(): unknown {
    const silentForMs = systemClock.now() - (this.askedAt ?? Infinity);
    return (
      this.pollError ??
      (silentForMs >= SILENCE_MS
        ? publicRefusal('unavailable', `the database has not answered for ${formatDuration(silentForMs)}`)
        : undefined)
    );
  }

  /** Never rejects. It sets `failure` instead. */
  async poll(): Promise<void> {
    const { logger, signal } = this.context;
    this.askedAt = systemClock.now();
    try {
      this.receive(await this.cluster.snapshot<MemberStatus>());
      if (this.pollError) logger.info({}, 'the database answers again');
      this.pollError = undefined;
    } catch (error) {
      if (!this.pollError && !signal.aborted)
        logger.error({ error: messageOf(error) }, 'waiting for the database');
      this.pollError = error;
    } finally {
      this.askedAt = undefined;
    }
  }

  /** Resolves after the first poll, and polls on until shutdown. */
  async start(): Promise<void> {
    await this.poll();
    this.stopped = this.run();
  }

  private async run(): Promise<void> {
    const { signal } = this.context;
    for (; !signal.aborted; await sleep(systemClock, POLL_MS, signal)) await this.poll();
  }

  private receive(snapshot: ClusterSnapshot<MemberStatus>): void {
    const last = this.snapshot ?? snapshot;
    this.snapshot = snapshot;
    if (last.version === snapshot.version) return;
    const [before = 0, after = 0] = [last, snapshot].map(({ coverage }) =>
      countHeights(triedHeights(coverage)),
    );
    if (after > before) this.lastProgressAt = new Date();
    this.onCommit?.();
  }
}
