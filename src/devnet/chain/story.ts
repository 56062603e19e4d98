import type { Id } from '../../model/ids.js';
import { messageGenerator } from '../messages/catalogue.js';
import { Random } from '../random.js';
import { amongSuccesses, type BlockSpec, type TransactionSpec } from './specs.js';

const HOURS = 48;
const BLOCKS_PER_HOUR = 12;
const BLOCKS = HOURS * BLOCKS_PER_HOUR;

export const STORY_MS = HOURS * 3_600_000;

const bell = (hour: number, peak: number, width: number): number => Math.exp(-(((hour - peak) / width) ** 2));

interface Thread {
  readonly write: (random: Random, transactionId: Id) => string;
  /** Failures in a block, on average, by the hour of the story. */
  readonly rate: (hour: number) => number;
}

const NEW_BUG = 'deposit-not-credited';
const only = (name: string): Thread['write'] => messageGenerator((cause) => cause === name);

const THREADS: Thread[] = [
  // The everyday mix, with a day and a night.
  {
    write: messageGenerator((cause) => cause !== NEW_BUG),
    rate: (hour) => 1.6 + 0.7 * Math.cos((2 * Math.PI * (hour - 20)) / 24),
  },
  // A jump in prices, and a sale in which everyone wants the same listings.
  { write: only('slippage'), rate: (hour) => 2 * bell(hour, 14, 1.5) },
  { write: only('listing-sold'), rate: (hour) => 6 * bell(hour, 33, 0.9) },
  // An upgrade that went wrong a few hours ago.
  { write: only(NEW_BUG), rate: (hour) => Math.max(0, Math.min(1.8, hour - 43)) },
];

/** Two days of blocks after `startMs`, with a burst and a new kind of failure. Only their times depend on it. */
export function storySpecs(startMs: number, seed = 1): BlockSpec[] {
  return Array.from({ length: BLOCKS }, (_, position) => {
    const random = new Random(seed, 'story', position);
    const hour = (position + 1) / BLOCKS_PER_HOUR;
    const failures = THREADS.flatMap(({ write, rate }) => {
      const count = Math.floor((rate(hour) * random.between(50, 150) + random.between(0, 99)) / 100);
      return Array.from({ length: count }, (): TransactionSpec => {
        const id = random.id();
        return { id, error: write(random, id) };
      });
    });
    const timestamp = new Date(startMs + (STORY_MS * (position + 1)) / BLOCKS);
    return { transactions: amongSuccesses(random, failures), timestamp };
  });
}
