import { outOfRange } from '../../base/errors.js';
import { clip, isWithin, overlap, subtract, type Ranges } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import { comparePositions, type Position } from '../../model/ids.js';
import { rangeBody } from '../../model/schema/ranges.js';
import { isAbsence, type HeightState } from '../../store/coverage.js';
import type { ChangedSpan, LoggedChange, RemovedBlock } from '../../store/stream-snapshot.js';
import { describeHeld } from '../lookup/errors.js';
import { blockItem, type Item } from './items.js';
import type { ChangeProgress, Move } from './position.js';
import type { Step } from './step.js';

/** The parts of a change are reported in this order. Cursors hold these numbers, so they must not change. */
const PHASE = { gaps: 0, retractions: 1, contents: 2, filled: 3, removals: 4 };

const BEGINNING: ChangeProgress = { phase: 0, height: 0, index: 0 };
const NO_ACCOUNTS = { payer: undefined, proposer: undefined, authorizers: undefined };

/** Reports what has changed behind the stream, as far as the step has room. It resolves with whether that was all. */
export async function reportChanges(step: Step, lastHeight: number): Promise<boolean> {
  while (step.position.change < step.shared.snapshot.log.to) {
    if (step.isFull) return false;
    const number = step.position.change + 1;
    const change = await step.shared.change(number);
    if (!step.subscription.skipsPruned && step.position.next.height <= lastHeight)
      checkNotOvertaken(step, change);
    if (!(await new ChangeReporter(step, number, change).run())) return false;
  }
  return true;
}

function checkNotOvertaken({ position: { next }, shared }: Step, { spans }: LoggedChange): void {
  if (!spans.some((span) => span.after === 'pruned' && isWithin(span, next.height))) return;
  throw outOfRange(
    'removed',
    `height ${next.height} was pruned before the stream had sent it; ${describeHeld(shared.coverage)}; ` +
      'start again with start_from, or set skip_pruned',
  );
}

/**
 * Reports one change to one stream. The store holds only the latest form of an entry, so an entry is sent with its
 * latest change, and skipped at earlier ones. Each phase returns false if the step became full before its end.
 */
class ChangeReporter {
  constructor(
    private readonly step: Step,
    private readonly number: number,
    private readonly change: LoggedChange,
  ) {}

  async run(): Promise<boolean> {
    const isOfBlocks = this.step.subscription.subject === 'blocks';
    const removed = isOfBlocks ? await this.step.shared.removedBy(this.number) : undefined;
    const isDone =
      this.reportRanges(PHASE.gaps, (span) => this.gapsOpenedBy(span, isOfBlocks && !removed)) &&
      (isOfBlocks || this.reportRetractions()) &&
      (await this.reportContents(isOfBlocks)) &&
      (!this.step.subscription.reportsFilled ||
        this.reportRanges(PHASE.filled, (span) => this.gapsClosedBy(span))) &&
      this.reportRemovals(removed);
    if (isDone) this.finish();
    return isDone;
  }

  /** Calls `report` for each of these parts of a phase that has not been reported yet. */
  private reportEach<Part extends Position>(
    phase: number,
    parts: Part[],
    report: (part: Part, move: Move) => void,
  ): boolean {
    for (const part of parts) {
      if (this.isReported(phase, part)) continue;
      report(part, past(phase, part));
      if (this.step.isFull) return false;
    }
    return true;
  }

  /** Sends a `gap` or a `filled` frame for each range that `rangesIn` picks. */
  private reportRanges(phase: number, rangesIn: (span: ChangedSpan) => Ranges): boolean {
    const parts = this.change.spans.flatMap((span) =>
      rangesIn(span).map((range) => ({ height: range.from, index: 0, range: rangeBody(range), span })),
    );
    return this.reportEach(phase, parts, ({ range, span }, move) => {
      const state = this.gapFor(span.after);
      this.step.report(state ? { type: 'gap', ...range, state } : { type: 'filled', ...range }, move);
    });
  }

  /**
   * A removal is no gap to a client that has had the entries. A client of `blocks` is sent each removed block,
   * or a gap if the log no longer has their ids.
   */
  private gapsOpenedBy(span: ChangedSpan, lacksIds: boolean): Ranges {
    const { start, next, firstUnreported } = this.step.position;
    if (span.after === 'pruned' && lacksIds) return clip([span], { from: start, to: firstUnreported - 1 });
    if (this.gapFor(span.before) || !this.gapFor(span.after)) return [];
    const isRemoval = span.after === 'pruned' || span.after === 'partial';
    return clip([span], { from: isRemoval ? next.height : start, to: firstUnreported - 1 });
  }

  /** Heights that were filled, and removed again before the client had them, stay a gap. */
  private gapsClosedBy(span: ChangedSpan): Ranges {
    if (!this.gapFor(span.before) || this.gapFor(span.after)) return [];
    const { start, firstUnreported } = this.step.position;
    const { partial = [], pruned = [] } = this.step.shared.coverage;
    return subtract(subtract(clip([span], { from: start, to: firstUnreported - 1 }), partial), pruned);
  }

  private reportRetractions(): boolean {
    const passed = this.change.retracted.filter((position) => this.hasPassed(position));
    return this.reportEach(PHASE.retractions, passed, ({ height, index }, move) =>
      this.step.report({ type: 'retraction', block_height: String(height), index }, move),
    );
  }

  private async reportContents(isOfBlocks: boolean): Promise<boolean> {
    const { step } = this;
    const { start, next } = step.position;
    // The last of these heights may have been passed only in part.
    const passed = { from: start, to: next.index > 0 ? next.height : next.height - 1 };
    for (const span of this.change.spans) {
      if (span.after === 'pruned') continue;
      const heights = overlap(span, passed);
      for (let from = this.resumeContentsAt(heights.from); from.height <= heights.to;) {
        const page = await step.shared.page(step.subscription, from, heights.to);
        for (const item of page.items) {
          if (step.isFull) return this.passContentsUpTo(item);
          if (
            this.hasPassed(item) &&
            (await (isOfBlocks ? this.isNewState(item, span) : this.isRepair(item, span)))
          )
            step.send(isOfBlocks ? 'live' : 'repair', item, past(PHASE.contents, item));
        }
        from = page.next;
        if (!this.passContentsUpTo(from)) return false;
      }
    }
    return true;
  }

  /** Returns whether the step has room for more. */
  private passContentsUpTo({ height, index }: Position): boolean {
    this.step.pass({ withinChange: { phase: PHASE.contents, height, index } });
    return !this.step.isFull;
  }

  /** Whether this change is the one with which the entry must be sent. */
  private async isRepair(item: Item, span: ChangedSpan): Promise<boolean> {
    const { entries, accounts } = await this.step.shared.revision(item.height);
    const textChangedIn = entries.get(item.index) ?? this.numberIfStoredHere(span);
    const bringsAccounts = accounts === this.number && textChangedIn < this.number;
    if (textChangedIn !== this.number && !bringsAccounts) return false;
    await shareEventLoop();
    if (!this.step.wants(item)) return false;
    // An entry that matches only through its accounts is sent when they come, and at no other time.
    const matchesWithoutAccounts = this.step.wants(item, { ...item.content(), ...NO_ACCOUNTS });
    return bringsAccounts
      ? !matchesWithoutAccounts
      : (accounts ?? 0) <= this.number || matchesWithoutAccounts;
  }

  private async isNewState(block: Item, span: ChangedSpan): Promise<boolean> {
    const { state = this.numberIfStoredHere(span) } = await this.step.shared.revision(block.height);
    return state === this.number && this.step.wants(block);
  }

  private reportRemovals(removed: readonly RemovedBlock[] = []): boolean {
    const { rewoundTo = Infinity } = this.change;
    const passed = removed
      .map(({ id, height }) => ({ id, height, index: 0 }))
      .filter((at) => this.hasPassed(at));
    return this.reportEach(PHASE.removals, passed, (block, move) => {
      const item = blockItem({ ...block, state: block.height > rewoundTo ? 'missing' : 'pruned' });
      if (this.step.wants(item)) this.step.send('live', item, move);
    });
  }

  private finish(): void {
    const { tag, rewoundTo = Infinity } = this.change;
    const { start, next, firstUnreported } = this.step.position;
    const done = { change: this.number, tag, withinChange: undefined };
    // A stream that still waits for its first height has nothing to take back.
    const height = rewoundTo + 1;
    if (firstUnreported <= Math.max(height, start)) return this.step.pass(done);
    const back = next.height < height ? next : { height, index: 0 };
    this.step.report(
      { type: 'rewind', starting_height: String(height) },
      { ...done, start: Math.min(start, height), next: back, firstUnreported: height },
    );
  }

  private gapFor(state: HeightState): Exclude<HeightState, 'complete'> | undefined {
    if (state === 'no_accounts' && !this.step.subscription.filters.needsAccounts) return undefined;
    return state === 'complete' ? undefined : state;
  }

  /** A block or entry without a revision has not changed since it was stored, which this change may have done. */
  private numberIfStoredHere({ before }: ChangedSpan): number {
    return isAbsence(before) ? this.number : 0;
  }

  private hasPassed(position: Position): boolean {
    const { start, next } = this.step.position;
    return position.height >= start && comparePositions(position, next) < 0;
  }

  private isReported(phase: number, at: Position): boolean {
    const { withinChange = BEGINNING } = this.step.position;
    return (phase - withinChange.phase || comparePositions(at, withinChange)) < 0;
  }

  /** Gives the first position, from `height` on, whose content this change has not reported yet. */
  private resumeContentsAt(height: number): Position {
    const { withinChange = BEGINNING } = this.step.position;
    if (!this.isReported(PHASE.contents, { height, index: 0 })) return { height, index: 0 };
    return withinChange.phase === PHASE.contents ? withinChange : { height: Infinity, index: 0 };
  }
}

function past(phase: number, { height, index }: Position): Move {
  return { withinChange: { phase, height, index: index + 1 } };
}
