import { shareEventLoop } from '../../base/time-slices.js';
import type { GapBody } from '../../model/schema/bodies.js';
import type { Tally } from '../../store/search-snapshot.js';

const GROUPS_PER_SLICE = 2048;

const SORT_VALUES = {
  count: (tally: Tally): number => tally.count,
  first_seen: (tally: Tally): number => tally.times.from,
  last_seen: (tally: Tally): number => tally.times.to,
};

export type GroupOrder = keyof typeof SORT_VALUES;
export const GROUP_ORDERS = Object.keys(SORT_VALUES) as GroupOrder[];

/** Where a group stands in an order. */
export interface Rank {
  readonly value: number;
  readonly groupId: string;
}

export interface RankedGroup extends Rank {
  readonly tally: Tally;
}

function compareRanks(a: Rank, b: Rank): number {
  return b.value - a.value || Number(a.groupId > b.groupId) - Number(a.groupId < b.groupId);
}

/** The groups that answer one request. There may be very many, so they are never sorted as a whole. */
export class GroupListing {
  /** The number of failures in all groups together. */
  readonly failures: number = 0;

  constructor(
    readonly groups: ReadonlyMap<string, Tally>,
    /** The heights that could not be seen when the groups were counted. */
    readonly incomplete: GapBody[],
  ) {
    for (const { count } of groups.values()) this.failures += count;
  }

  /** Gives the first `limit` groups after a rank, the largest value first. */
  async page(order: GroupOrder, after: Rank | undefined, limit: number): Promise<RankedGroup[]> {
    let best: RankedGroup[] = [];
    let worst: Rank | undefined;
    let seen = 0;
    for (const [groupId, tally] of this.groups) {
      const group = { value: SORT_VALUES[order](tally), groupId, tally };
      if ((!after || compareRanks(group, after) > 0) && (!worst || compareRanks(group, worst) < 0))
        best.push(group);
      if (++seen % GROUPS_PER_SLICE > 0) continue;
      best = best.sort(compareRanks).slice(0, limit);
      worst = best[limit - 1];
      await shareEventLoop();
    }
    return best.sort(compareRanks).slice(0, limit);
  }
}

/** A cursor holds only numbers, so the group's id is split into two. */
export function sortKeyOf({ value, groupId }: Rank): number[] {
  return [value, parseInt(groupId.slice(0, 8), 16), parseInt(groupId.slice(8), 16)];
}

export function rankOf([value = 0, ...halves]: readonly number[]): Rank {
  return { value, groupId: halves.map((half) => half.toString(16).padStart(8, '0')).join('') };
}
