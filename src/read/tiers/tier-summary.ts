import { Type, type Static } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { groupBy } from '../../base/collections.js';
import { tryParseJson } from '../../base/json.js';
import {
  joinNearest,
  normalize,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../../base/ranges.js';
import type { Gap } from '../../store/coverage.js';
import { isUnfilled, unfilledNear } from '../lookup/nearby-gaps.js';

/** The limit holds for each state. Proxies allow a reply only about 4 KiB of headers. */
const MOST_GAPS_SENT = 10;

const STATES = ['placeholder', 'missing', 'partial', 'pruned'] as const;
const height = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER });
const heights = { from: height, to: height };

/** The heights at which one instance searched for a transaction id. */
const TierSummary = Type.Object({
  /** The instance's intended range. It is absent without a store. */
  range: Type.Optional(Type.Object(heights)),
  /** The heights that the instance, and those that it asked, could not see. */
  gaps: Type.Array(
    Type.Object({ ...heights, state: Type.Union(STATES.map((state) => Type.Literal(state))) }),
  ),
  /** With `not_failed`, the height at which the transaction ran. */
  ran_at: Type.Optional(height),
});
export type TierSummary = Static<typeof TierSummary>;

/** Nearby gaps of one state are joined to keep the header short, so it may name too many heights, but never too few. */
export function summaryHeader({ gaps, ...rest }: TierSummary): string {
  const byState = [...groupBy(gaps, ({ state }) => state)].flatMap(([state, ranges]) =>
    joinNearest(normalize(ranges), MOST_GAPS_SENT).map((range) => ({ ...range, state })),
  );
  return JSON.stringify({ ...rest, gaps: byState });
}

export function summaryIn(header: string | null): TierSummary | undefined {
  const summary = tryParseJson(header ?? '');
  return Value.Check(TierSummary, summary) ? summary : undefined;
}

/** Collects the gaps of all instances that were asked about one transaction id, so that the answer names them. */
export class TierSummaries {
  private gaps: Gap[] = [];
  private readonly ranges: HeightRange[] = [];
  private hasSilent = false;

  constructor(own: TierSummary) {
    this.add(own);
  }

  /** Without a summary the instance did not answer, and nothing is known of its heights. */
  add(summary: TierSummary | undefined): void {
    this.hasSilent ||= !summary;
    this.gaps = this.gaps.concat(summary?.gaps ?? []);
    this.ranges.push(...listOf(summary?.range));
  }

  /** Adds an instance whose answer was not used. Its whole range is a gap, since the answer may lack its failures. */
  addUnused(summary: TierSummary | undefined): void {
    this.add(summary && { ...summary, gaps: [...summary.gaps, ...missing(listOf(summary.range))] });
  }

  /** Gives the unfilled heights, of any instance, at which the transaction may have failed despite this one's `not_failed`. */
  unprovenBy({ range, gaps, ran_at: ranAt }: TierSummary = { gaps: [] }): Ranges {
    if (ranAt === undefined) return normalize(this.gaps.filter(isUnfilled));
    const kept = subtract(listOf(range), normalize(gaps.filter((gap) => !isUnfilled(gap))));
    return subtract(unfilledNear(ranAt, this.gaps), union(kept, rangesOf([ranAt])));
  }

  /**
   * Gives the gaps outside the range of the instance whose answer was chosen. An instance that did not reply
   * may hold any height that is in no other's range.
   */
  gapsOutside(chosen: TierSummary | undefined): Gap[] {
    const covered = listOf(chosen?.range);
    const intended = normalize([...this.ranges, ...covered]);
    const all = { from: 0, to: intended.at(-1)?.to ?? 0 };
    const unaccounted = this.hasSilent ? missing(subtract([all], intended)) : [];
    return [...this.gaps, ...unaccounted].flatMap(({ state, ...gap }) =>
      subtract([gap], covered).map((range) => ({ ...range, state })),
    );
  }

  /** Gives the summary to pass on with the chosen instance's answer. */
  combinedWith(chosen: TierSummary | undefined): TierSummary {
    return { ...chosen, gaps: [...(chosen?.gaps ?? []), ...this.gapsOutside(chosen)] };
  }
}

function listOf(range: HeightRange | undefined): Ranges {
  return range ? [range] : [];
}

function missing(ranges: Ranges): Gap[] {
  return ranges.map((range) => ({ ...range, state: 'missing' }));
}
