import { outOfRange } from '../../base/errors.js';
import { clip, isWithin, overlap, subtract, type HeightRange, type Ranges } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import { comparePositions, type Position } from '../../model/ids.js';
import { rangeBody } from '../../model/schema/ranges.js';
import { isAbsence, type HeightState } from '../../store/coverage.js';
import type { ChangedSpan, LoggedChange, RemovedBlock } from '../../store/stream-snapshot.js';
import { describeHeld } from '../lookup/errors.js';
import { BlockItem, type EntryItem } from './items.js';
import type { Mark } from './position.js';
import type { Step } from './step.js';

/** The order in which a change is told. Cursors hold these numbers. */
const PHASE = { gaps: 0, retractions: 1, contents: 2, filled: 3, removals: 4 };

const BEGINNING: Mark = { phase: 0, height: 0, index: 0 };

/** Tells the reader what has changed behind it, as far as the step has room. False if more is left. */
export async function tellChanges(step: Step, lastHeight: number): Promise<boolean> {
  while (step.place.change < step.round.journal.log.to) {
    if (step.isFull) return false;
    const number = step.place.change + 1;
    const change = await step.round.change(number);
    if (!step.subscription.skipsPruned && step.place.next.height <= lastHeight)
      checkNotOvertaken(step, change);
    if (!(await new Telling(step, number, change).run())) return false;
  }
  return true;
}

function checkNotOvertaken({ place: { next }, round }: Step, { spans }: LoggedChange): void {
  if (!spans.some((span) => span.after === 'pruned' && isWithin(span, next.height))) return;
  throw outOfRange(
    'removed',
    `height ${next.height} was pruned before the stream had sent it; ${describeHeld(round.coverage)}; ` +
      'start again with start_from, or set skip_pruned',
  );
}

/**
 * One change, for one stream. The store holds only the latest form of an entry, so an entry is sent
 * with its latest change, and skipped at earlier ones. Each method is false if the step became full.
 */
class Telling {
  constructor(
    private readonly step: Step,
    private readonly number: number,
    private readonly change: LoggedChange,
  ) {}

  async run(): Promise<boolean> {
    const isOfBlocks = this.step.subscription.subject === 'blocks';
    const removed = isOfBlocks ? await this.step.round.removedBy(this.number) : undefined;
    const isTold =
      this.tellRanges(PHASE.gaps, (span) => this.gapsOpenedBy(span, isOfBlocks && !removed)) &&
      (isOfBlocks || this.tellRetractions()) &&
      (await this.tellContents()) &&
      (!this.step.subscription.reportsFilled ||
        this.tellRanges(PHASE.filled, (span) => this.gapsClosedBy(span))) &&
      this.tellRemovals(removed ?? []);
    if (isTold) this.finish();
    return isTold;
  }

  /** Sends a `gap` or a `filled` frame for each range that `rangesIn` picks. */
  private tellRanges(phase: number, rangesIn: (span: ChangedSpan) => Ranges): boolean {
    for (const span of this.change.spans) {
      for (const heights of rangesIn(span)) {
        const mark = { phase, height: heights.from, index: 0 };
        if (this.isTold(mark)) continue;
        const state = this.gapFor(span.after);
        const range = rangeBody(heights);
        this.step.tell(state ? { type: 'gap', ...range, state } : { type: 'filled', ...range }, past(mark));
        if (this.step.isFull) return false;
      }
    }
    return true;
  }

  /** A removal is no gap to a reader that has had the entries, unless it follows blocks and their ids are gone. */
  private gapsOpenedBy(span: ChangedSpan, lacksIds: boolean): Ranges {
    const { start, next, untold } = this.step.place;
    if (span.after === 'pruned' && lacksIds) return clip([span], { from: start, to: untold - 1 });
    if (this.gapFor(span.before) || !this.gapFor(span.after)) return [];
    const isRemoval = span.after === 'pruned' || span.after === 'partial';
    return clip([span], { from: isRemoval ? next.height : start, to: untold - 1 });
  }

  /** What was removed again before the reader had it stays a gap. */
  private gapsClosedBy(span: ChangedSpan): Ranges {
    if (!this.gapFor(span.before) || this.gapFor(span.after)) return [];
    const { start, untold } = this.step.place;
    const { partial = [], pruned = [] } = this.step.round.coverage;
    return subtract(subtract(clip([span], { from: start, to: untold - 1 }), partial), pruned);
  }

  private tellRetractions(): boolean {
    for (const { height, index } of this.change.retracted) {
      const mark = { phase: PHASE.retractions, height, index };
      if (!this.hasPassed(mark) || this.isTold(mark)) continue;
      this.step.tell({ type: 'retraction', block_height: String(height), index }, past(mark));
      if (this.step.isFull) return false;
    }
    return true;
  }

  private async tellContents(): Promise<boolean> {
    const { step } = this;
    for (const span of this.change.spans) {
      if (span.after === 'pruned') continue;
      const heights = overlap(span, this.passedHeights);
      for (let from = this.firstUntold(heights.from); from.height <= heights.to;) {
        from =
          step.subscription.subject === 'blocks'
            ? await this.tellBlocks(span, from, heights.to)
            : await this.tellEntries(span, from, heights.to);
        step.pass({ within: { phase: PHASE.contents, ...from } });
        if (step.isFull) return false;
      }
    }
    return true;
  }

  /** Resolves with where to go on. */
  private async tellEntries(span: ChangedSpan, from: Position, to: number): Promise<Position> {
    const { step } = this;
    const { items, next } = await step.round.entries(from, to, step.subscription.selection.criteria);
    for (const item of items) {
      const { height, index } = item;
      if (step.isFull) return { height, index };
      if (this.hasPassed(item) && (await this.isNews(item, span)))
        step.send('repair', item, past({ phase: PHASE.contents, height, index }));
    }
    return next;
  }

  private async isNews(item: EntryItem, span: ChangedSpan): Promise<boolean> {
    const { entries, accounts } = await this.step.round.revision(item.height);
    const textChangedIn = entries.get(item.index) ?? this.numberIfFirst(span);
    const bringsAccounts = accounts === this.number && textChangedIn < this.number;
    if (textChangedIn !== this.number && !bringsAccounts) return false;
    await shareEventLoop();
    if (!this.step.wants(item, item.content)) return false;
    // An entry that only its accounts make a match is news when they come, and at no other time.
    const matchesWithoutAccounts = this.step.wants(item, { ...item.content, ...NO_ACCOUNTS });
    return bringsAccounts
      ? !matchesWithoutAccounts
      : (accounts ?? 0) <= this.number || matchesWithoutAccounts;
  }

  private async tellBlocks(span: ChangedSpan, from: Position, to: number): Promise<Position> {
    const { step } = this;
    const { items, next } = await step.round.blocks(from, to);
    for (const item of items) {
      const { state = this.numberIfFirst(span) } = await step.round.revision(item.height);
      if (state === this.number && step.wants(item, item.content))
        step.send('live', item, past({ phase: PHASE.contents, height: item.height, index: 0 }));
    }
    return next;
  }

  private tellRemovals(removed: readonly RemovedBlock[]): boolean {
    const { rewoundTo = Infinity } = this.change;
    for (const block of removed) {
      const mark = { phase: PHASE.removals, height: block.height, index: 0 };
      if (!this.hasPassed(mark) || this.isTold(mark)) continue;
      const item = new BlockItem({ ...block, state: block.height > rewoundTo ? 'missing' : 'pruned' });
      if (this.step.wants(item, item.content)) this.step.send('live', item, past(mark));
      if (this.step.isFull) return false;
    }
    return true;
  }

  private finish(): void {
    const { tag, rewoundTo = Infinity } = this.change;
    const { start, next, untold } = this.step.place;
    const told = { change: this.number, tag, within: undefined };
    // A stream that still waits for its first height has nothing to take back.
    const height = rewoundTo + 1;
    if (untold <= Math.max(height, start)) return this.step.pass(told);
    const back = next.height < height ? next : { height, index: 0 };
    this.step.tell(
      { type: 'rewind', starting_height: String(height) },
      { ...told, start: Math.min(start, height), next: back, untold: height },
    );
  }

  private gapFor(condition: HeightState): Exclude<HeightState, 'complete'> | undefined {
    if (condition === 'no_accounts')
      return this.step.subscription.selection.needsAccounts ? condition : undefined;
    return condition === 'complete' ? undefined : condition;
  }

  /** What has no revision is as it was first stored. */
  private numberIfFirst({ before }: ChangedSpan): number {
    return isAbsence(before) ? this.number : 0;
  }

  /** The last of them may have been passed in part. */
  private get passedHeights(): HeightRange {
    const { start, next } = this.step.place;
    return { from: start, to: next.index > 0 ? next.height : next.height - 1 };
  }

  private hasPassed(position: Position): boolean {
    const { start, next } = this.step.place;
    return position.height >= start && comparePositions(position, next) < 0;
  }

  private isTold(mark: Mark): boolean {
    const { within = BEGINNING } = this.step.place;
    return (mark.phase - within.phase || comparePositions(mark, within)) < 0;
  }

  /** Where the contents from `height` on are still to be told. */
  private firstUntold(height: number): Position {
    const { within = BEGINNING } = this.step.place;
    if (!this.isTold({ phase: PHASE.contents, height, index: 0 })) return { height, index: 0 };
    return within.phase === PHASE.contents ? within : { height: Infinity, index: 0 };
  }
}

const NO_ACCOUNTS = { payer: undefined, proposer: undefined, authorizers: undefined };

function past(mark: Mark): { within: Mark } {
  return { within: { ...mark, index: mark.index + 1 } };
}
