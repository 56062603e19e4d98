import { clip, HeightCollector, heightsIn, rangesOf, subtract, union } from '../../base/ranges.js';
import type { HeightRange, Ranges } from '../../base/ranges.js';
import { forEachConcurrently, type Pace } from '../for-each.js';

const LONG_RANGE = 512;
const SAMPLES = 16;

/** One of several tries of the same heights. */
export interface Round extends Pace {
  /** Counts from 0. */
  readonly number: number;
}

/** A fraction below 1. Steps of the golden ratio spread those of successive rounds evenly. */
export function offsetOf(round: Round): number {
  return (round.number * 0.618) % 1;
}

/**
 * Retries heights that have failed before. `attempt` resolves with whether it succeeded. A long range is sampled
 * first, so that a million lost blocks do not cost a million calls a round.
 */
export async function sweep(
  ranges: Ranges,
  round: Round,
  attempt: (height: number) => Promise<boolean>,
): Promise<void> {
  /** Resolves with the heights that succeeded. */
  async function tryAll(heights: Ranges): Promise<Ranges> {
    const done = new HeightCollector();
    await forEachConcurrently(heightsIn(heights), round, async (height) => {
      if (await attempt(height)) done.add(height);
    });
    return done.ranges;
  }

  /** Halves the range for as long as samples of it succeed. `done` are the samples that succeeded before. */
  async function tryLong(range: HeightRange, done: Ranges): Promise<void> {
    if (!isLong(range)) return void (await tryAll(subtract([range], done)));
    const { from, to } = range;
    // The samples move each round, so that a good stretch between them is found in the end.
    const sampleAt = (position: number): number =>
      from + Math.floor(((position + offsetOf(round)) * (to - from)) / SAMPLES);
    const samples = rangesOf([from, ...Array.from(Array(SAMPLES).keys(), sampleAt), to]);
    const doneHere = union(clip(done, range), await tryAll(subtract(samples, done)));
    if (doneHere.length === 0) return;
    const middle = Math.floor((from + to) / 2);
    await tryLong({ from, to: middle }, doneHere);
    await tryLong({ from: middle + 1, to }, doneHere);
  }

  await tryAll(ranges.filter((range) => !isLong(range)));
  for (const range of ranges.filter(isLong)) await tryLong(range, []);
}

function isLong({ from, to }: HeightRange): boolean {
  return to - from >= LONG_RANGE;
}
