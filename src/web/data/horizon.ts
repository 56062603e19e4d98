import type { GapBody, StatusBody } from '../../model/schema/bodies.js';
import { newestBlockTime } from './block-times.js';

/** The newest block, where an answer is asked about what follows it, and nobody can say how much does. */
export interface Horizon {
  readonly height: number;
  /** Undefined while no block is stored, or if that one is pruned. */
  readonly time: number | undefined;
}

/** `until` is the end of the time that was asked about. */
export function horizonOf(
  status: StatusBody,
  incomplete: readonly GapBody[],
  until = Infinity,
): Horizon | undefined {
  const time = newestBlockTime(status);
  const isHalted = status.mode === 'indexing' && (status.paused || !status.ready);
  // The API names one height past those that it knows of, to stand for all that may follow.
  const lastKnown = Number(status.intended_range?.end_height ?? status.highest_height ?? -1);
  const isOpenEnded = incomplete.some((gap) => gap.state === 'missing' && Number(gap.end_height) > lastKnown);
  const isReached = isOpenEnded || (isHalted && until > (time ?? -Infinity));
  return isReached ? { height: Number(status.highest_height ?? -1), time } : undefined;
}
