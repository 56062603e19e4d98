import { clip, type Ranges } from '../../base/ranges.js';
import type { GapBody, StatusBody } from '../../client/index.js';
import { rangesIn } from '../../model/schema/ranges.js';
import { newestBlockTime } from './block-times.js';

/** What retention has removed or skipped is unknown, like a gap. But it is no fault, and will not be filled. */
export const isRemoval = ({ state }: { state: string }): boolean => state === 'pruned' || state === 'partial';

export function removedHeights({ ranges: { partial = [], pruned = [] } }: StatusBody): Ranges {
  return rangesIn([...partial, ...pruned]);
}

/** The newest stored block, when the server does not know how many blocks the chain has after it. */
export interface LastKnownBlock {
  readonly height: number;
  /** It is undefined while no block is stored, or if that block is pruned. */
  readonly time: number | undefined;
}

/** Gives undefined unless the query, which ends at the time `until`, reaches past the last known block. */
export function lastKnownBlock(
  status: StatusBody,
  incomplete: readonly GapBody[],
  until = Infinity,
): LastKnownBlock | undefined {
  const time = newestBlockTime(status);
  const isHalted = status.mode === 'indexing' && (status.paused || !status.ready);
  // The API names one height past those that it knows of, to stand for all that may follow.
  const highest = Number(status.intended_range?.end_height ?? status.highest_height ?? -1);
  const isOpenEnded = incomplete.some((gap) => gap.state === 'missing' && Number(gap.end_height) > highest);
  const isReached = isOpenEnded || (isHalted && until > (time ?? -Infinity));
  return isReached ? { height: Number(status.highest_height ?? -1), time } : undefined;
}

/** Gives the heights of `gaps`, without those after `lastKnown`, which only stand for an unknown number. */
export function heightsUpTo(lastKnown: LastKnownBlock | undefined, gaps: readonly GapBody[]): Ranges {
  return clip(rangesIn(gaps), { from: 0, to: lastKnown?.height ?? Infinity });
}
