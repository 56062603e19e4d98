import { clip, countHeights, overlap, type HeightRange } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import type { History } from '../history.js';
import type { FailurePage, Journal, LoggedChange, Revision } from '../journal.js';
import { headerOf, type BlockSummary, type Failure } from '../records.js';
import type { Position } from '../store.js';
import { readChange, readRevision } from './change-log.js';
import { Damage } from './codec/bytes.js';
import { entryMarks, RUN_LENGTH, runStart, type Slot } from './codec/run.js';
import { LevelHistory } from './derived/level-history.js';
import type { View } from './view.js';

const PAGE = { heights: 4096, failures: 256, characters: 256 * 1024 };

/** Reads the log and the runs of one view. */
export class LevelJournal implements Journal {
  readonly history: History;
  readonly log: HeightRange;
  readonly #view: View;
  readonly #checkOpen: () => void;

  /** `checkOpen` throws once the store wants the view back. */
  constructor(view: View, checkOpen: () => void) {
    this.history = new LevelHistory(view, checkOpen);
    this.log = view.state.log.numbers;
    this.#view = view;
    this.#checkOpen = checkOpen;
  }

  async change(number: number): Promise<LoggedChange> {
    await this.#pause();
    return readChange(this.#view.get, number);
  }

  async revision(height: number): Promise<Revision> {
    await this.#pause();
    return readRevision(this.#view.get, height);
  }

  async failures(from: Position, toHeight: number): Promise<FailurePage> {
    const to = Math.min(toHeight, from.height + PAGE.heights - 1);
    const failures: Failure[] = [];
    let characters = 0;
    for await (const slots of this.#runs({ from: from.height, to })) {
      for (const slot of slots) {
        const { height } = slot.facts;
        for (const { index } of entryMarks(slot)) {
          if (height === from.height && index < from.index) continue;
          if (failures.length >= PAGE.failures || characters >= PAGE.characters)
            return { failures, next: { height, index } };
          const entry = this.#view.entryIn(slot, index);
          failures.push({ ...entry, block: headerOf(slot.facts) });
          characters += entry.errorMessage.length;
        }
      }
    }
    return { failures, next: { height: to + 1, index: 0 } };
  }

  async summaries(heights: HeightRange): Promise<BlockSummary[]> {
    const summaries: BlockSummary[] = [];
    for await (const slots of this.#runs(heights))
      for (const slot of slots) summaries.push({ ...slot.facts, failures: entryMarks(slot).length });
    return summaries;
  }

  /** Checks each run against the coverage, so that a lost one cannot pass for blocks without failures. */
  async *#runs(heights: HeightRange): AsyncGenerator<Slot[]> {
    const { complete, placeholder } = this.history.coverage;
    for (let start = runStart(heights.from); start <= heights.to; start += RUN_LENGTH) {
      await this.#pause();
      const part = overlap(heights, { from: start, to: start + RUN_LENGTH - 1 });
      const slots = this.#view
        .run(start, part.from === part.to ? part.from : undefined)
        .filter(({ facts }) => facts.height >= part.from && facts.height <= part.to);
      if (slots.length !== countHeights([...clip(complete, part), ...clip(placeholder, part)]))
        throw new Damage(`blocks between heights ${part.from} and ${part.to} are missing`);
      yield slots;
    }
  }

  async #pause(): Promise<void> {
    await shareEventLoop();
    this.#checkOpen();
  }
}
