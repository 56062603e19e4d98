import { overlap, type HeightRange } from '../../base/ranges.js';
import type { Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary, Failure } from '../../model/records.js';
import {
  FAILURE_PAGE,
  type FailurePage,
  type StreamSnapshot,
  type LoggedChange,
  type RemovedBlock,
  type Revision,
} from '../stream-snapshot.js';
import { readChange, readRemoved, readRevision, readTag } from './change-log.js';
import { decodeEntryList } from './codec/entry-list.js';
import { hasEntries, RUN_LENGTH, runStart, summaryOf, type Slot } from './codec/run.js';
import { LevelSearchSnapshot } from './search-index/snapshot.js';

/** Also reads the change log and the runs of blocks of one view. */
export class LevelStreamSnapshot extends LevelSearchSnapshot implements StreamSnapshot {
  readonly log = this.view.state.log.numbers;

  async change(number: number): Promise<LoggedChange> {
    await this.pause();
    return readChange(this.view.get, number);
  }

  async tag(number: number): Promise<string> {
    await this.pause();
    return readTag(this.view.get, number);
  }

  mayCatchUpWith(): boolean {
    return false;
  }

  async removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    await this.pause();
    return readRemoved(this.view.get, number);
  }

  async *blocks(heights: HeightRange): AsyncGenerator<BlockRecord> {
    for await (const slots of this.runs(heights)) {
      for (const slot of slots) {
        if (hasEntries(slot)) await this.pause();
        yield this.view.blockIn(slot);
      }
    }
  }

  async revision(height: number): Promise<Revision> {
    await this.pause();
    return readRevision(this.view.get, height);
  }

  async failures(from: Position, toHeight: number): Promise<FailurePage> {
    const to = Math.min(toHeight, from.height + FAILURE_PAGE.heights - 1);
    const failures: Failure[] = [];
    let characters = 0;
    for await (const slots of this.runs({ from: from.height, to })) {
      for (const slot of slots) {
        const { height } = slot.header;
        for (const { index } of decodeEntryList(slot.entryList)) {
          if (height === from.height && index < from.index) continue;
          if (failures.length >= FAILURE_PAGE.failures || characters >= FAILURE_PAGE.characters)
            return { failures, next: { height, index } };
          const failure = this.view.failureIn(slot, index);
          failures.push(failure);
          characters += failure.errorMessage.length;
        }
      }
    }
    return { failures, next: { height: to + 1, index: 0 } };
  }

  async summaries(heights: HeightRange): Promise<BlockSummary[]> {
    const summaries: BlockSummary[] = [];
    for await (const slots of this.runs(heights)) for (const slot of slots) summaries.push(summaryOf(slot));
    return summaries;
  }

  private async *runs(heights: HeightRange): AsyncGenerator<Slot[]> {
    for (let start = runStart(heights.from); start <= heights.to; start += RUN_LENGTH) {
      await this.pause();
      yield this.view.slotsIn(overlap(heights, { from: start, to: start + RUN_LENGTH - 1 }));
    }
  }
}
