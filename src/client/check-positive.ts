import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';

/** A timer that is set for longer fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** For a time or a size. `Infinity` becomes the most that a timer takes. */
export function checkPositive(value: number, name: string): number {
  if (typeof value === 'number' && value > 0) return Math.min(value, MAX_TIMER_MS);
  throw invalidArgument(`${name} must be a number above 0, but is ${quote(value)}`);
}
