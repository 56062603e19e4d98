import { sleep, type Clock } from '../../base/clock.js';
import {
  clip,
  HeightCollector,
  heightsIn,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import { forEachConcurrently } from '../for-each.js';

const LONG_RANGE = 512;
const SAMPLES = 16;
const JOB_PAUSES_MS = [1000, 2000];

/** A fraction below 1. Steps of the golden ratio spread those of successive rounds evenly. */
export function offsetOfRound(round: number): number {
  return (round * 0.618) % 1;
}

/** Gives a job the heights that it has left, a few times and after a pause, so that a hiccup needs no second run. */
export async function* jobRetries(
  left: () => Ranges | Promise<Ranges>,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<Ranges> {
  for (const pauseMs of JOB_PAUSES_MS) {
    const heights = await left();
    if (heights.length === 0 || signal.aborted) return;
    await sleep(clock, pauseMs, signal);
    yield heights;
  }
}

/**
 * Retries heights that have failed before. A long range is sampled first, so that a million lost
 * blocks do not cost a million calls a round.
 */
export class RetrySweep {
  private rounds = 0;
  private isStopped = (): boolean => false;

  constructor(
    /** Resolves with whether the retry succeeded. */
    private readonly attempt: (height: number) => Promise<boolean>,
    private readonly concurrency: number,
  ) {}

  async round(ranges: Ranges, isStopped: () => boolean): Promise<void> {
    this.rounds++;
    this.isStopped = isStopped;
    const isLong = ({ from, to }: HeightRange): boolean => to - from >= LONG_RANGE;
    await this.tryAll(ranges.filter((range) => !isLong(range)));
    for (const range of ranges.filter(isLong)) await this.tryLong(range);
  }

  /** Halves the range for as long as samples of it succeed. `done` are the samples that succeeded before. */
  private async tryLong(range: HeightRange, done: Ranges = []): Promise<void> {
    const { from, to } = range;
    if (to - from < LONG_RANGE) return void (await this.tryAll(subtract([range], done)));
    // The samples move each round, so that a good stretch between them is found in the end.
    const step = (to - from) / SAMPLES;
    const offset = offsetOfRound(this.rounds);
    const spread = Array.from(
      { length: SAMPLES },
      (_, sample) => from + Math.floor((sample + offset) * step),
    );
    const samples = subtract(rangesOf([from, ...spread, to]), done);
    const doneHere = union(clip(done, range), await this.tryAll(samples));
    if (doneHere.length === 0) return;
    const middle = Math.floor((from + to) / 2);
    await this.tryLong({ from, to: middle }, doneHere);
    await this.tryLong({ from: middle + 1, to }, doneHere);
  }

  /** Resolves with the heights that succeeded. */
  private async tryAll(ranges: Ranges): Promise<Ranges> {
    const done = new HeightCollector();
    const { concurrency, isStopped } = this;
    await forEachConcurrently(heightsIn(ranges), { concurrency, isStopped }, async (height) => {
      if (await this.attempt(height)) done.add(height);
    });
    return done.ranges;
  }
}
