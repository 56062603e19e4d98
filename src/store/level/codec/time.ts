import { CorruptionError } from '../../corruption.js';
import type { ByteReader, ByteWriter } from './bytes.js';

/** Two valid dates can lie more than a safe integer apart; beyond this step a time is written whole. */
const MAX_TIME_STEP_MS = 2 ** 50;
const WHOLE_TIME = 0;
/** No valid date lies further from 1970. */
export const MAX_TIME_MS = 8.64e15;

/** Writes a time as its step from `previous`. A step forward becomes an odd number, and a step back an even one. */
export function writeTime(out: ByteWriter, time: number, previous: number): void {
  const step = time - previous;
  if (Math.abs(step) > MAX_TIME_STEP_MS) out.varint(WHOLE_TIME).double(time);
  else out.varint(step >= 0 ? 2 * step + 1 : -2 * step);
}

export function readTime(input: ByteReader, previous: number): number {
  const code = input.varint();
  const time =
    code === WHOLE_TIME ? input.double() : previous + (code % 2 === 1 ? (code - 1) / 2 : -code / 2);
  if (!Number.isInteger(time) || Math.abs(time) > MAX_TIME_MS)
    throw new CorruptionError('a time is no valid date');
  return time;
}
