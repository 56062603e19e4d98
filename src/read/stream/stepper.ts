import type { HeightRange } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import { comparePositions, type Position } from '../../model/ids.js';
import type { GapBody } from '../../model/schema/bodies.js';
import { gapBodies, rangeBody } from '../../model/schema/ranges.js';
import { heightStateAt, triedHeights } from '../../store/coverage.js';
import { checkPlace, lastHeightBy, type Bounds } from './bounds.js';
import { tellChanges } from './changes.js';
import type { FillWait } from './fill-wait.js';
import { encodeDraft, type Draft, type EncodedFrame } from './frames.js';
import type { Item } from './items.js';
import { moved, type StreamPosition } from './position.js';
import type { Subscription } from './request.js';
import type { Page, Round } from './round.js';
import { Step } from './step.js';

/** Why a step ended: it was full, a height is being filled, there is nothing newer, or the stream is over. */
export type Outcome = 'behind' | 'held_up' | 'caught_up' | 'ended';

/** What came of a step. */
export interface StepResult {
  readonly frames: readonly EncodedFrame[];
  /** It may lie beyond the last frame. */
  readonly place: StreamPosition;
  readonly outcome: Outcome;
}

export interface OwnStepResult extends StepResult {
  readonly drafts: readonly Draft[];
}

/** Moves one stream through the store. There is no live path beside this one. */
export class StreamStepper {
  place: StreamPosition;

  constructor(
    readonly subscription: Subscription,
    private readonly bounds: Bounds,
    /** Heights above this one are `live`. */
    private firstHead: number,
    private readonly fillWait: FillWait,
  ) {
    this.place = bounds.place;
  }

  /** If it fails, the reader stays where it was. */
  async step(round: Round): Promise<OwnStepResult> {
    await checkPlace(round, this.place);
    this.noteHead(round);
    const step = new Step(round, this.subscription, this.place);
    // The store shows each block as it is now, so only a reader that knows all changes may pass more.
    const outcome = (await tellChanges(step, this.bounds.lastHeight)) ? await this.advance(step) : 'behind';
    this.place = step.place;
    return { frames: step.frames, drafts: step.drafts, place: step.place, outcome };
  }

  /**
   * Whether its next step depends on nothing but what `isLevelWith` compares. Its start counts only for
   * changes and at an end, its first head only in history, and its wait only at a missing height.
   */
  canShareStep({ journal, completeFrom }: Round): boolean {
    const { startTime, next, change, within } = this.place;
    const { end, ignoresLive } = this.subscription;
    const isUnbounded = startTime === undefined && end === undefined && !ignoresLive;
    const knowsAllChanges = change === journal.log.to && within === undefined;
    return isUnbounded && knowsAllChanges && next.height > this.firstHead && next.height >= completeFrom;
  }

  /** For two readers that can share a step: whether it is the same one. */
  isLevelWith({ place, subscription }: StreamStepper): boolean {
    const { next, untold, tag } = this.place;
    const isAtPlace =
      comparePositions(next, place.next) === 0 && untold === place.untold && tag === place.tag;
    return isAtPlace && subscription.digest === this.subscription.digest;
  }

  /** In place of a step, takes that of a reader that was level with it. Only the cursors can differ. */
  adopt(round: Round, stride: OwnStepResult): StepResult {
    this.noteHead(round);
    const { start } = this.place;
    const isSame = start === stride.place.start;
    this.place = isSame ? stride.place : moved(stride.place, { start });
    if (isSame) return stride;
    const frames = stride.drafts.map((draft) => encodeDraft(draft, moved(draft.place, { start })));
    return { frames, place: this.place, outcome: stride.outcome };
  }

  private noteHead({ head }: Round): void {
    this.firstHead = Math.min(this.firstHead, head);
    this.fillWait.noteHead(head);
  }

  private async advance(step: Step): Promise<Outcome> {
    const { coverage, head } = step.round;
    const last = await this.lastHeight(step.round);
    while (step.place.next.height <= Math.min(head, last)) {
      if (step.isFull) return 'behind';
      const from = step.place.next.height;
      const { condition, to } = heightStateAt(coverage, from, this.subscription.selection.needsAccounts);
      const heights = { from, to: Math.min(to, head, last) };
      if (condition === 'missing') {
        const givenUpTo = this.fillWait.givenUpTo(heights, head);
        if (givenUpTo < from) return 'held_up';
        this.tellGap(step, { from, to: givenUpTo }, condition);
        step.pass(reached(step.place, { height: givenUpTo + 1, index: 0 }));
      } else if (condition === 'pruned') {
        this.tellGap(step, heights, condition);
        step.pass(reached(step.place, { height: heights.to + 1, index: 0 }));
      } else {
        if (condition !== 'complete') this.tellGap(step, heights, condition);
        await this.sendPage(step, heights.to);
      }
    }
    if (step.place.next.height > head) this.tellGapAboveHead(step);
    if (step.place.next.height <= last) return 'caught_up';
    step.tell({ type: 'end', incomplete: this.incomplete(step, last) });
    return 'ended';
  }

  /**
   * An interrupted backfill leaves heights above the head that nobody is filling. The stream names them
   * but does not pass them, because the log would not bring their entries as repairs.
   */
  private tellGapAboveHead(step: Step): void {
    const from = step.place.untold;
    const to = Math.min(step.round.coverage.intended?.to ?? -1, this.bounds.askedHeight ?? Infinity);
    if (from <= to) this.tellGap(step, { from, to: this.fillWait.lastUnfilled({ from, to }) }, 'missing');
  }

  private async lastHeight(round: Round): Promise<number> {
    const { end, ignoresLive } = this.subscription;
    const byTime = end && 'time' in end ? await lastHeightBy(round, end.time) : Infinity;
    return Math.min(this.bounds.lastHeight, byTime, ignoresLive ? this.firstHead : Infinity);
  }

  private tellGap(step: Step, { to }: HeightRange, state: GapBody['state']): void {
    const from = step.place.untold;
    if (from <= to) step.tell({ type: 'gap', ...rangeBody({ from, to }), state }, { untold: to + 1 });
  }

  private async sendPage(step: Step, to: number): Promise<void> {
    const { items, next } = await this.page(step, to);
    for (const item of items) {
      if (step.isFull) return;
      await shareEventLoop();
      const progress = reached(step.place, { height: item.height, index: item.index + 1 });
      if (step.wants(item, item.content))
        step.send(item.height > this.firstHead ? 'live' : 'history', item, progress);
    }
    step.pass(reached(step.place, next));
  }

  private page({ round, place: { next } }: Step, to: number): Promise<Page<Item>> {
    const { subject, selection } = this.subscription;
    return subject === 'blocks' ? round.blocks(next, to) : round.entries(next, to, selection.criteria);
  }

  private incomplete({ round, place }: Step, last: number): GapBody[] {
    const gaps: (HeightRange & Pick<GapBody, 'state'>)[] = [];
    for (let from = place.start; from <= last;) {
      const { condition, to } = heightStateAt(
        round.coverage,
        from,
        this.subscription.selection.needsAccounts,
      );
      if (condition !== 'complete') gaps.push({ from, to: Math.min(to, last), state: condition });
      from = to + 1;
    }
    const outside = this.askedOutside(round, place, last);
    const bodies = gapBodies(gaps);
    return outside ? [...bodies, { ...rangeBody(outside), state: 'missing' }] : bodies;
  }

  /**
   * What was asked for and lies before the store, or above the head at which `ignore_live` ends. Where it
   * is not known how many blocks that is, the nearest stands for all.
   */
  private askedOutside(round: Round, { start }: StreamPosition, last: number): HeightRange | undefined {
    const isEmpty = last < start;
    if (isEmpty && last < (triedHeights(round.coverage)[0]?.from ?? 0))
      return { from: Math.max(0, last), to: Math.max(0, last) };
    const from = Math.max(start, last + 1);
    const { askedHeight = -1 } = this.bounds;
    if (askedHeight >= from) return { from, to: askedHeight };
    const { end, ignoresLive } = this.subscription;
    const asksForMore = isEmpty || (end !== undefined && 'time' in end);
    const to = Math.max(from, round.coverage.intended?.to ?? from);
    return ignoresLive && last === this.firstHead && asksForMore ? { from, to } : undefined;
  }
}

function reached({ untold }: StreamPosition, next: Position): Pick<StreamPosition, 'next' | 'untold'> {
  return { next, untold: Math.max(untold, next.index > 0 ? next.height + 1 : next.height) };
}
