import type { HeightRange } from '../base/ranges.js';
import { shareEventLoop } from '../base/time-slices.js';
import type { GapBody } from '../schema/bodies.js';
import { rangeBody } from '../schema/ranges.js';
import { conditionAt } from '../store/coverage.js';
import type { Position } from '../store/store.js';
import { checkKept, lastHeightBy, type Bounds } from './bounds.js';
import { tellChanges } from './changes.js';
import type { FillWait } from './fill-wait.js';
import type { Item } from './items.js';
import type { Place } from './place.js';
import type { Subscription } from './request.js';
import type { Page, Round } from './round.js';
import { Step, type EncodedFrame } from './step.js';

/** Why a step ended: it was full, a height is being filled, there is nothing newer, or the stream is over. */
export type Outcome = 'behind' | 'held_up' | 'caught_up' | 'ended';

/** Moves one stream through the store. There is no live path beside this one. */
export class Reader {
  place: Place;

  constructor(
    private readonly subscription: Subscription,
    private readonly bounds: Bounds,
    /** Heights above this one are `live`. */
    private firstHead: number,
    private readonly fillWait: FillWait,
  ) {
    this.place = bounds.place;
  }

  /** If it fails, the reader stays where it was. */
  async step(round: Round): Promise<{ frames: EncodedFrame[]; outcome: Outcome }> {
    checkKept(round.journal.log, this.place);
    this.firstHead = Math.min(this.firstHead, round.head);
    this.fillWait.noteHead(round.head);
    const step = new Step(round, this.subscription, this.place);
    // The store shows each block as it is now, so only a reader that knows all changes may pass more.
    const outcome = (await tellChanges(step, this.bounds.lastHeight)) ? await this.advance(step) : 'behind';
    this.place = step.place;
    return { frames: step.frames, outcome };
  }

  private async advance(step: Step): Promise<Outcome> {
    const { coverage, head } = step.round;
    const last = await this.lastHeight(step.round);
    while (step.place.next.height <= Math.min(head, last)) {
      if (step.isFull) return 'behind';
      const from = step.place.next.height;
      const { condition, to } = conditionAt(coverage, from, this.subscription.selection.needsAccounts);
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
    if (step.place.next.height <= last) return 'caught_up';
    step.tell({ type: 'end', incomplete: this.incomplete(step, last) });
    return 'ended';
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

  /** It also names what was asked for, and lies above the head at which `ignore_live` ends. */
  private incomplete({ round, place }: Step, last: number): GapBody[] {
    const { askedHeight } = this.bounds;
    const { end, selection } = this.subscription;
    const gaps: GapBody[] = [];
    for (let from = place.start; from <= last;) {
      const { condition, to } = conditionAt(round.coverage, from, selection.needsAccounts);
      if (condition !== 'complete')
        gaps.push({ ...rangeBody({ from, to: Math.min(to, last) }), state: condition });
      from = to + 1;
    }
    const from = Math.max(place.start, last + 1);
    // How many blocks lie between the head and a later time is not known, so the first stands for all.
    const isCutShort = last === this.firstHead && (end !== undefined || place.start > last);
    const to = askedHeight ?? (isCutShort ? from : -1);
    return from <= to ? [...gaps, { ...rangeBody({ from, to }), state: 'missing' }] : gaps;
  }
}

function reached({ untold }: Place, next: Position): Pick<Place, 'next' | 'untold'> {
  return { next, untold: Math.max(untold, next.index > 0 ? next.height + 1 : next.height) };
}
