import type { HeightRange } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import { EMULATOR_CHAIN_ID } from '../../model/chains.js';
import { comparePositions, type Position } from '../../model/ids.js';
import type { GapBody } from '../../model/schema/bodies.js';
import { gapBodies, rangeBody } from '../../model/schema/ranges.js';
import { heightStateAt, lowestHeight, triedHeights } from '../../store/coverage.js';
import { checkPosition, lastHeightBy, type Bounds } from './bounds.js';
import { reportChanges } from './changes.js';
import type { FillWait } from './fill-wait.js';
import type { StreamPosition } from './position.js';
import type { Subscription } from './request.js';
import type { SharedSnapshot } from './shared-snapshot.js';
import { Step, type Outcome, type StepResult } from './step.js';

/** Moves one stream through the store, step by step. History and new blocks take the same path. */
export class StreamReader {
  position: StreamPosition;

  constructor(
    readonly subscription: Subscription,
    private readonly bounds: Bounds,
    /** The head as it was on connecting, or lower after a rewind. The heights above it are `live`. */
    private firstHead: number,
    private readonly fillWait: FillWait,
  ) {
    this.position = bounds.position;
  }

  /**
   * Whether the next step depends only on the request and on what `isLevelWith` compares. A stream's start matters
   * only for changes and at its end, its first head only in history, and its wait only at a missing height.
   */
  canShareStep({ snapshot, coverage, head }: SharedSnapshot): boolean {
    const { startTime, next, change, withinChange } = this.position;
    const { end, ignoresLive } = this.subscription;
    const isUnbounded = startTime === undefined && end === undefined && !ignoresLive;
    const knowsAllChanges = change === snapshot.log.to && withinChange === undefined;
    const highest = coverage.complete.at(-1);
    const isCompleteAhead = next.height >= (highest?.to === head ? highest.from : head + 1);
    return isUnbounded && knowsAllChanges && isCompleteAhead && next.height > this.firstHead;
  }

  isLevelWith({ position }: StreamReader): boolean {
    const { next, firstUnreported, tag } = this.position;
    return (
      comparePositions(next, position.next) === 0 &&
      firstUnreported === position.firstUnreported &&
      tag === position.tag
    );
  }

  /** Moves to the end of a step, which is this stream's own or that of one that is level with it. */
  finishStep(step: Step): StepResult {
    const result = step.resultFor(this.position.start);
    this.position = result.position;
    return result;
  }

  /** The first step has only the `start` frame. */
  startStep(shared: SharedSnapshot, heartbeatMs: number): Step {
    const { end } = this.subscription;
    const height = this.bounds.askedHeight ?? this.bounds.lastHeight;
    const byHeight = height > 0 && height < Infinity ? String(height) : null;
    const step = new Step(shared, this.subscription, this.position);
    step.report({
      type: 'start',
      starting_height: String(this.position.next.height),
      read_until: end && 'time' in end ? new Date(end.time).toISOString() : byHeight,
      heartbeat_ms: heartbeatMs,
    });
    return step;
  }

  /** The position stays as it is until `finishStep`. */
  async takeStep(shared: SharedSnapshot): Promise<Step> {
    await checkPosition(shared, this.position);
    this.firstHead = Math.min(this.firstHead, shared.head);
    this.fillWait.noteHead(shared.head);
    const step = new Step(shared, this.subscription, this.position);
    // The store shows each block as it is now, so a stream may pass more heights only once it knows all changes.
    if (await reportChanges(step, this.bounds.lastHeight)) step.outcome = await this.advance(step);
    return step;
  }

  private async advance(step: Step): Promise<Outcome> {
    const { coverage, head } = step.shared;
    const floor = forkStart(step.shared);
    if (step.position.next.height < floor) step.pass(reached(step.position, { height: floor, index: 0 }));
    const last = await this.lastHeight(step.shared);
    while (step.position.next.height <= Math.min(head, last)) {
      if (step.isFull) return 'behind';
      const from = step.position.next.height;
      const { state, to } = heightStateAt(coverage, from, this.subscription.filters.needsAccounts);
      const heights = { from, to: Math.min(to, head, last) };
      if (state === 'missing' || state === 'pruned') {
        const skipTo = state === 'missing' ? this.fillWait.givenUpTo(heights, head) : heights.to;
        if (skipTo < from) return 'waiting';
        this.reportGap(step, skipTo, state);
        step.pass(reached(step.position, { height: skipTo + 1, index: 0 }));
      } else {
        if (state !== 'complete') this.reportGap(step, heights.to, state);
        await this.sendPage(step, heights.to);
      }
    }
    if (step.position.next.height > head) this.reportGapAboveHead(step);
    if (step.position.next.height <= last) return 'caught_up';
    step.report({ type: 'end', incomplete: this.incomplete(step, last) });
    return 'ended';
  }

  /**
   * An interrupted backfill leaves heights above the head that nobody is filling. The stream names them
   * but does not pass them, because the log would not bring their entries as repairs.
   */
  private reportGapAboveHead(step: Step): void {
    const from = step.position.firstUnreported;
    const to = Math.min(step.shared.coverage.intended?.to ?? -1, this.bounds.askedHeight ?? Infinity);
    if (from <= to) this.reportGap(step, this.fillWait.lastUnfilled({ from, to }), 'missing');
  }

  private async lastHeight(shared: SharedSnapshot): Promise<number> {
    const { end, ignoresLive } = this.subscription;
    const byTime = end && 'time' in end ? await lastHeightBy(shared, end.time) : Infinity;
    return Math.min(this.bounds.lastHeight, byTime, ignoresLive ? this.firstHead : Infinity);
  }

  /** Reports the part of a gap that has not been reported yet. */
  private reportGap(step: Step, to: number, state: GapBody['state']): void {
    const from = step.position.firstUnreported;
    if (from <= to)
      step.report({ type: 'gap', ...rangeBody({ from, to }), state }, { firstUnreported: to + 1 });
  }

  private async sendPage(step: Step, to: number): Promise<void> {
    const { items, next } = await step.shared.page(this.subscription, step.position.next, to);
    for (const item of items) {
      if (step.isFull) return;
      await shareEventLoop();
      const move = reached(step.position, { height: item.height, index: item.index + 1 });
      if (step.wants(item)) step.send(item.height > this.firstHead ? 'live' : 'history', item, move);
    }
    step.pass(reached(step.position, next));
  }

  /** Lists the gaps between the very start of the stream and its last height, for the `end` frame. */
  private incomplete({ shared, position }: Step, last: number): GapBody[] {
    const gaps: (HeightRange & Pick<GapBody, 'state'>)[] = [];
    for (let from = position.start; from <= last;) {
      const { state, to } = heightStateAt(shared.coverage, from, this.subscription.filters.needsAccounts);
      if (state !== 'complete') gaps.push({ from, to: Math.min(to, last), state });
      from = to + 1;
    }
    const outside = this.askedOutside(shared, position, last);
    const bodies = gapBodies(gaps);
    return outside ? [...bodies, { ...rangeBody(outside), state: 'missing' }] : bodies;
  }

  /**
   * Gives the heights that were asked for but lie before the store, or above the head at which `ignore_live` ends.
   * If it is not known how many they are, the nearest one stands for all.
   */
  private askedOutside(
    shared: SharedSnapshot,
    { start }: StreamPosition,
    last: number,
  ): HeightRange | undefined {
    const isEmpty = last < start;
    if (isEmpty && last < (triedHeights(shared.coverage)[0]?.from ?? 0))
      return { from: Math.max(0, last), to: Math.max(0, last) };
    const from = Math.max(start, last + 1);
    const { askedHeight = -1 } = this.bounds;
    if (askedHeight >= from) return { from, to: askedHeight };
    const { end, ignoresLive } = this.subscription;
    const asksForMore = isEmpty || (end !== undefined && 'time' in end);
    const to = Math.max(from, shared.coverage.intended?.to ?? from);
    return ignoresLive && last === this.firstHead && asksForMore ? { from, to } : undefined;
  }
}

/** Nothing is missing below an emulator's fork. An empty store may still have the root of the emulator's last run. */
function forkStart({ coverage, snapshot: { chain } }: SharedSnapshot): number {
  if (chain?.chainId !== EMULATOR_CHAIN_ID) return 0;
  const lowest = lowestHeight(coverage);
  return lowest < Infinity ? Math.min(lowest, chain.sporks[0]?.rootHeight ?? 0) : 0;
}

function reached(
  { firstUnreported }: StreamPosition,
  next: Position,
): Pick<StreamPosition, 'next' | 'firstUnreported'> {
  return { next, firstUnreported: Math.max(firstUnreported, next.index > 0 ? next.height + 1 : next.height) };
}
