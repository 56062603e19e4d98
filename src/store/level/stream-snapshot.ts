import type { HeightRange } from '../../base/ranges.js';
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
import { readRecord } from './batch.js';
import { changeBytes, readRevision } from './change-log.js';
import { decodeChange, decodeRemoved, TAG_BYTES } from './codec/change.js';
import { decodeEntryList } from './codec/entry-list.js';
import { hasEntries, summaryOf, type Slot } from './codec/run.js';
import { numberKey, PREFIX } from './keys.js';
import { LevelSearchSnapshot } from './search-index/snapshot.js';

/** Also reads the change log and the runs of blocks of one view. */
export class LevelStreamSnapshot extends LevelSearchSnapshot implements StreamSnapshot {
  readonly log = this.view.state.log.numbers;

  async change(number: number): Promise<LoggedChange> {
    await this.pause();
    return decodeChange(changeBytes(this.view.get, number));
  }

  async tag(number: number): Promise<string> {
    await this.pause();
    return changeBytes(this.view.get, number).toString('hex', 0, TAG_BYTES);
  }

  mayCatchUpWith(): boolean {
    return false;
  }

  async removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    await this.pause();
    const bytes = readRecord(this.view.get, numberKey(PREFIX.removedIds, number));
    return bytes && decodeRemoved(bytes);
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
    for (const slots of this.view.runsIn(heights)) {
      await this.pause();
      yield slots;
    }
  }
}
