// A stream is a cursor over the store, and commits only wake it. A `Follower` decides when it takes a step. Its
// `StreamReader` takes the step: it reports the logged changes behind the cursor, and then reads on. Streams that
// step at the same time use one `SharedSnapshot`, and share each read, each encoding and often the whole step.
import type { Clock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import type { StartFrame } from '../../model/schema/stream.js';
import type { Streamable } from '../../store/stream-snapshot.js';
import { resolveBounds, type Bounds } from './bounds.js';
import { FillWait, type Filling } from './fill-wait.js';
import { Follower, type Batch } from './follower.js';
import { encodeCursor } from './position.js';
import { StreamReader } from './reader.js';
import type { Subscription } from './request.js';
import type { SharedSnapshot } from './shared-snapshot.js';
import { SnapshotBatcher } from './snapshot-batcher.js';
import { encodeFrame, type StepResult } from './step.js';
import { Waker } from './waker.js';

/** A stream that begins more than this many blocks or changes behind is a replay, until it has caught up. */
const NEAR_THE_TIP = 128;

export interface StreamParts {
  readonly store: Streamable | undefined;
  readonly indexesAccounts: boolean;
  readonly heartbeatMs: number;
  readonly maxReplays: number;
  /** It is absent if this process indexes nothing. */
  readonly filling?: Filling;
  /** Runs before a stream begins, so that it does not begin on a chain that is gone. */
  readonly settle?: () => Promise<void>;
  readonly clock: Clock;
}

/** All streams of one store. */
export class Streams {
  private readonly replaying = new Set<Follower>();
  private readonly batcher: SnapshotBatcher | undefined;
  private readonly waker: Waker;

  constructor(private readonly parts: StreamParts) {
    this.batcher = parts.store && new SnapshotBatcher(parts.store);
    this.waker = new Waker(parts.clock);
  }

  get replays(): number {
    return this.replaying.size;
  }

  /** Must be called after each commit. */
  wake(): void {
    this.waker.wake();
  }

  /**
   * Nothing is read until the next batch is asked for, and nothing of the store is held meanwhile, so a
   * slow client costs one batch. The stream ends with the `end` frame, or without one when `signal` aborts.
   */
  async *follow(subscription: Subscription, signal: AbortSignal): AsyncGenerator<Batch, void> {
    const { batcher, parts } = this;
    if (!batcher)
      throw new TxErrorsError(
        'not_enabled',
        'streams need a store; start with --store-tx-result-error-messages',
      );
    await parts.settle?.();

    let reader: StreamReader | undefined;
    const start = async (shared: SharedSnapshot): Promise<StepResult> => {
      this.checkAccounts(shared, subscription);
      const bounds = await resolveBounds(shared, subscription);
      if (!bounds) return { frames: [], position: undefined, outcome: 'caught_up' };
      if (isReplay(shared, bounds)) this.admitReplay(follower);
      reader = new StreamReader(subscription, bounds, shared.head, new FillWait(parts.filling));
      const frame = encodeFrame(startFrame(subscription, bounds, parts.heartbeatMs));
      return { frames: [frame], position: bounds.position, outcome: 'behind' };
    };
    const step = (shared: SharedSnapshot): Promise<StepResult> => reader?.step(shared) ?? start(shared);
    const follower = new Follower(
      () => batcher.read(step),
      parts,
      () => this.replaying.delete(follower),
    );

    const stop = (): void => follower.stop();
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    this.waker.sleepers.add(follower);
    try {
      for (let batch = await follower.next(); batch; batch = await follower.next()) {
        yield batch;
        batch.frames = [];
      }
    } finally {
      this.waker.sleepers.delete(follower);
      this.replaying.delete(follower);
      signal.removeEventListener('abort', stop);
    }
  }

  private checkAccounts({ coverage }: SharedSnapshot, { filters }: Subscription): void {
    if (!filters.needsAccounts || this.parts.indexesAccounts || coverage.withAccounts) return;
    throw new TxErrorsError(
      'not_enabled',
      'a filter on accounts needs a store that is filled with --index-accounts',
    );
  }

  private admitReplay(follower: Follower): void {
    if (this.replays >= this.parts.maxReplays) {
      throw new TxErrorsError(
        'rate_limited',
        `${this.replays} replays are running, which is the limit (--max-stream-replays); ask again shortly, ` +
          `or start within ${NEAR_THE_TIP} blocks of the head`,
      );
    }
    this.replaying.add(follower);
  }
}

function isReplay({ head, snapshot }: SharedSnapshot, { position, lastHeight }: Bounds): boolean {
  const blocksBehind = Math.min(head, lastHeight) - position.next.height;
  return Math.max(blocksBehind, snapshot.log.to - position.change) > NEAR_THE_TIP;
}

function startFrame(
  { end }: Subscription,
  { position, askedHeight, lastHeight }: Bounds,
  heartbeatMs: number,
): StartFrame {
  const height = askedHeight ?? lastHeight;
  const byHeight = height > 0 && height < Infinity ? String(height) : null;
  return {
    type: 'start',
    starting_height: String(position.next.height),
    read_until: end && 'time' in end ? new Date(end.time).toISOString() : byHeight,
    heartbeat_ms: heartbeatMs,
    cursor: encodeCursor(position),
  };
}
