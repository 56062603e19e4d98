import { status as Status } from '@grpc/grpc-js';
import { backoff, sleep, within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { BlockRecord, Entry } from '../model/records.js';
import type { AccessNode } from './access-node.js';
import type { FailuresRequest } from './failures-request.js';
import type { Priority } from './pacer.js';
import { CALL_FAILURES, CallError } from './rpc/call-error.js';

/** How long a block waits for the index. It is less than the default `--stall-timeout`. */
const WAIT_MS = { lookup: 2000, other: 20_000 };
const POLL = { firstMs: 100, maxMs: 500 };
/** A block that is further below the head than this is not waited for. */
const MAX_LAG_BLOCKS = 256;
/** For so long, a refusal answers the retries of all higher blocks too. */
const REFUSAL_HOLDS_MS = 1000;
const ANNOUNCE_GAP_MS = 300_000;

interface Waiter {
  readonly height: number;
  readonly priority: Priority;
  readonly ended: Promise<unknown>;
}

/** Whether the only thing amiss is that the Access node's index does not have the block. */
export function lacksIndex(answer: BlockRecord | CallError): boolean {
  if (answer instanceof CallError) return answer.kind === 'not_indexed';
  return answer.cause?.includes(CALL_FAILURES.not_indexed) ?? false;
}

/**
 * Follows the index of an Access node in `local-only` mode. It holds one range of heights, which reaches a block
 * a few blocks after its seal. That is worth a quiet wait. Once a wait has been in vain, the index is behind, and
 * no block waits until the index has caught up with that one.
 */
export class IndexLag {
  private highestServed = -1;
  private advancedAt = -Infinity;
  private refusal: { height: number; at: number; error: CallError } | undefined;
  /** The node has not opened its index yet, and so refuses all heights. */
  private isStarting = false;
  private behind: { height: number; isAnnounced: boolean } | undefined;
  private announcedAt = -Infinity;
  private readonly waiters = new Set<Waiter>();

  constructor(
    private readonly access: AccessNode,
    private readonly onRecovery: () => void,
    private readonly context: Context,
  ) {}

  /** Asks for a block's results, and learns from the answer. A retry that is sure to be refused is not made. */
  async ask(
    { header: { height }, isRetry, priority }: FailuresRequest,
    ask: () => Promise<Entry[] | CallError>,
  ): Promise<Entry[] | CallError> {
    const earlier = this.refusalBelow(height);
    if (earlier && isRetry && priority === 'background') return earlier;
    const answer = await ask();
    if (!(answer instanceof CallError)) this.noteServed(height);
    else if (answer.kind === 'not_indexed') this.noteRefused(height, answer);
    return answer;
  }

  /** Repeats `attempt` for as long as it lacks only the index, and the index can be expected soon. */
  async waitFor<Answer extends BlockRecord | CallError>(
    request: FailuresRequest,
    signal: AbortSignal,
    attempt: (isRepeat: boolean) => Promise<Answer>,
  ): Promise<Answer> {
    const { clock } = this.context;
    const { header, priority } = request;
    let servedBefore = this.highestServed;
    let answer = await attempt(false);
    const isLag = (): boolean => lacksIndex(answer) && !this.behind && this.isDue(request, servedBefore);
    if (!isLag()) return answer;

    const startedAt = clock.now();
    // History may follow an index that moves, whereas a new block or a caller has only so much time.
    const leftMs = (): number =>
      Math.max(startedAt, priority === 'background' ? this.advancedAt : 0) +
      (priority === 'lookup' ? WAIT_MS.lookup : WAIT_MS.other) -
      clock.now();
    let end!: () => void;
    const waiter = {
      height: header.height,
      priority,
      ended: new Promise<void>((resolve) => (end = resolve)),
    };
    this.waiters.add(waiter);
    try {
      for (let polls = 1; isLag() && leftMs() > 0;) {
        const lower = this.waiterBelow(waiter);
        if (lower) await within(clock, POLL.maxMs, lower.ended);
        else await sleep(clock, backoff(polls++, POLL.firstMs, POLL.maxMs), signal);
        // Only the lowest block is asked about, since the index reaches that one first.
        if (this.waiterBelow(waiter) && !signal.aborted) continue;
        servedBefore = this.highestServed;
        answer = await attempt(true);
      }
      if (isLag() && priority !== 'lookup') this.fallBehind(header.height);
      return answer;
    } finally {
      this.waiters.delete(waiter);
      end();
    }
  }

  /** A block below one that the node had already served lies below the start of its index. */
  private isDue(
    { header: { height }, isSealed, isRetry, priority }: FailuresRequest,
    served: number,
  ): boolean {
    if (!isSealed || (isRetry && priority === 'background')) return false;
    if (this.isStarting || priority === 'tip') return true;
    return height > served && height > (this.access.sealedHeight ?? 0) - MAX_LAG_BLOCKS;
  }

  private waiterBelow({ height, priority }: Waiter): Waiter | undefined {
    return [...this.waiters].findLast(
      (other) => other.priority === priority && other.height < height && other.height > this.highestServed,
    );
  }

  /** Until the node has served a block, a refused height may lie below its index, and says nothing of higher ones. */
  private refusalBelow(height: number): CallError | undefined {
    const { refusal, highestServed } = this;
    if (!refusal || refusal.height >= height || this.context.clock.now() - refusal.at > REFUSAL_HOLDS_MS)
      return undefined;
    const isAboveIndex = highestServed >= 0 && refusal.height > highestServed;
    return isAboveIndex || this.isStarting ? refusal.error : undefined;
  }

  private noteRefused(height: number, error: CallError): void {
    this.isStarting = error.status === Status.FAILED_PRECONDITION;
    if (!this.refusalBelow(height)) this.refusal = { height, at: this.context.clock.now(), error };
  }

  private noteServed(height: number): void {
    this.isStarting = false;
    if (height <= this.highestServed) return;
    [this.highestServed, this.advancedAt] = [height, this.context.clock.now()];
    if (!this.behind || height < this.behind.height) return;
    if (this.behind.isAnnounced) this.onRecovery();
    this.behind = undefined;
  }

  private fallBehind(height: number): void {
    if (height <= this.highestServed) return;
    const { clock, logger } = this.context;
    // `onRecovery` has every placeholder fetched again, so an index that keeps falling behind may seldom call it.
    const isAnnounced = clock.now() - this.announcedAt >= ANNOUNCE_GAP_MS;
    this.behind = { height, isAnnounced };
    if (!isAnnounced) return;
    this.announcedAt = clock.now();
    logger.warn(
      { node: this.access.client.address, height },
      "the Access node's index has not reached this block; it is asked for again later",
    );
  }
}
