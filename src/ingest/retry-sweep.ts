import { sleep, type Clock } from '../base/clock.js';
import { TaskWindow } from '../base/concurrency.js';
import {
  clip,
  HeightCollector,
  heightsIn,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';

const LONG_RANGE = 512;
const SAMPLES = 16;
export const RETRY_PAUSES_MS = [1000, 2000];

/** A fraction below 1. Steps of the golden ratio spread those of successive rounds evenly. */
export function shiftOfRound(round: number): number {
  return (round * 0.618) % 1;
}

/**
 * Tries again heights that have failed before. A long range is sampled first, so that a million lost
 * blocks do not cost a million calls a round.
 */
export class RetrySweep {
  private readonly window: TaskWindow;
  private rounds = 0;

  constructor(
    /** Resolves with whether the height is mended. Never fails. */
    private readonly attempt: (height: number) => Promise<boolean>,
    blocksInFlight: number,
    private readonly isStopped: () => boolean,
  ) {
    this.window = new TaskWindow(blocksInFlight);
  }

  /** A job's further rounds, each after a pause, so that a hiccup needs no second run. */
  async retry(left: () => Ranges | Promise<Ranges>, clock: Clock, signal: AbortSignal): Promise<void> {
    for (const pauseMs of RETRY_PAUSES_MS) {
      const ranges = await left();
      if (ranges.length === 0 || signal.aborted) return;
      await sleep(clock, pauseMs, signal);
      await this.round(ranges);
    }
  }

  async round(ranges: Ranges): Promise<void> {
    this.rounds++;
    const isLong = ({ from, to }: HeightRange): boolean => to - from >= LONG_RANGE;
    await this.tryAll(ranges.filter((range) => !isLong(range)));
    for (const range of ranges.filter(isLong)) await this.tryLong(range);
  }

  /** Halves the range for as long as samples of it can be mended. `mended` are the samples of its parents. */
  private async tryLong(range: HeightRange, mended: Ranges = []): Promise<void> {
    const { from, to } = range;
    if (to - from < LONG_RANGE) return void (await this.tryAll(subtract([range], mended)));
    // The samples move each round, so that a mendable stretch between them is found in the end.
    const step = (to - from) / SAMPLES;
    const shift = shiftOfRound(this.rounds);
    const spread = Array.from({ length: SAMPLES }, (_, sample) => from + Math.floor((sample + shift) * step));
    const samples = subtract(rangesOf([from, ...spread, to]), mended);
    const mendedHere = union(clip(mended, range), await this.tryAll(samples));
    if (mendedHere.length === 0) return;
    const middle = Math.floor((from + to) / 2);
    await this.tryLong({ from, to: middle }, mendedHere);
    await this.tryLong({ from: middle + 1, to }, mendedHere);
  }

  /** Resolves with the heights that were mended. */
  private async tryAll(ranges: Ranges): Promise<Ranges> {
    const mended = new HeightCollector();
    for (const height of heightsIn(ranges)) {
      if (this.isStopped()) break;
      await this.window.start(async () => {
        if (await this.attempt(height)) mended.add(height);
      });
    }
    await this.window.drain();
    return mended.ranges;
  }
}
