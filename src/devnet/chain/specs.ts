import type { Id } from '../../model/ids.js';
import { generateMessage } from '../messages/catalogue.js';
import { Random } from '../random.js';
import type { SimAccounts } from './accounts.js';

/** Accounts that the spec does not name come from a small pool. */
export interface TransactionSpec extends Partial<SimAccounts> {
  readonly id?: Id;
  /** Any text makes it a failure. A Buffer goes on the wire as it is, valid UTF-8 or not. */
  readonly error?: string | Buffer;
  /** By default 1 with an error and 0 without. */
  readonly statusCode?: number;
}

export interface BlockSpec {
  /** User transactions. They come first, so each one's position here is its index. */
  readonly transactions?: readonly TransactionSpec[];
  readonly scheduled?: readonly TransactionSpec[];
  /** Fails the system chunk transaction, the last of the block. */
  readonly systemError?: string | Buffer;
  readonly timestamp?: Date;
}

const MAX_FAILURES = 3;
const SHARE_WITH_SCHEDULED = 0.1;

function successes(count: number): TransactionSpec[] {
  return Array.from({ length: count }, () => ({}));
}

export function amongSuccesses(random: Random, failures: TransactionSpec[]): TransactionSpec[] {
  return [
    ...failures.flatMap((failure) => [...successes(random.between(0, 1)), failure]),
    ...successes(random.between(failures.length > 0 ? 1 : 0, 3)),
  ];
}

/** Only user transactions fail here, so every generated failure has an id of its own. */
export function generateSpec(random: Random, failureRate: number): BlockSpec {
  const count = random.chance(failureRate) ? random.between(1, MAX_FAILURES) : 0;
  const failures = Array.from({ length: count }, () => {
    const id = random.id();
    return { id, error: generateMessage(random, id) };
  });
  return {
    transactions: amongSuccesses(random, failures),
    scheduled: successes(random.chance(SHARE_WITH_SCHEDULED) ? 1 : 0),
  };
}

/** Blocks whose failures have exactly these texts, in order, with successes and clean blocks between. */
export function messageSpecs(messages: readonly string[], seed = 1): BlockSpec[] {
  const random = new Random(seed, 'messages');
  const specs: BlockSpec[] = [];
  for (let next = 0; next < messages.length;) {
    const errors = messages.slice(next, next + random.between(1, MAX_FAILURES));
    const failures = errors.map((error) => ({ error }));
    specs.push({ transactions: amongSuccesses(random, failures) });
    for (let clean = random.between(1, 2); clean > 0; clean--) {
      specs.push({ transactions: amongSuccesses(random, []) });
    }
    next += errors.length;
  }
  return specs;
}
