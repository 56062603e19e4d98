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

/** Of one state. Proxies allow a reply about 4 KiB of headers. */
const MOST_GAPS_SENT = 10;

const STATES = ['placeholder', 'missing', 'partial', 'pruned'] as const;
const height = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER });
const heights = { from: height, to: height };

/** Where one instance looked for a transaction id. */
const TierSummary = Type.Object({
  /** Its intended range; absent without a store. */
  range: Type.Optional(Type.Object(heights)),
  /** What it, and those that it asked, could not see. */
  gaps: Type.Array(
    Type.Object({ ...heights, state: Type.Union(STATES.map((state) => Type.Literal(state))) }),
  ),
  /** With `not_failed`, where the transaction ran. */
  ran_at: Type.Optional(height),
});
export type TierSummary = Static<typeof TierSummary>;

/** Near gaps of one state are sent as one. That names too much, and never too little. */
export function surveyHeader({ gaps, ...rest }: TierSummary): string {
  const byState = [...groupBy(gaps, ({ state }) => state)].flatMap(([state, ranges]) =>
    joinNearest(normalize(ranges), MOST_GAPS_SENT).map((range) => ({ ...range, state })),
  );
  return JSON.stringify({ ...rest, gaps: byState });
}

export function surveyIn(header: string | null): TierSummary | undefined {
  const survey = tryParseJson(header ?? '');
  return Value.Check(TierSummary, survey) ? survey : undefined;
}

/** What the instances that were asked about one transaction id could not see, so that no answer claims more. */
export class TierSummaries {
  private gaps: Gap[] = [];
  private readonly ranges: HeightRange[] = [];
  private hasSilent = false;

  constructor(own: TierSummary) {
    this.add(own);
  }

  /** Without a survey the instance did not answer, and nothing is known of its heights. */
  add(survey: TierSummary | undefined): void {
    this.hasSilent ||= !survey;
    this.gaps = this.gaps.concat(survey?.gaps ?? []);
    this.ranges.push(...listOf(survey?.range));
  }

  /** For an instance with failures that the answer may not list. */
  passOver(survey: TierSummary | undefined): void {
    this.add(survey && { ...survey, gaps: [...survey.gaps, ...missing(listOf(survey.range))] });
  }

  /** Heights that some instance has yet to fill, that matter, and for which this `not_failed` does not speak. */
  openBeside({ range, gaps, ran_at: ranAt }: TierSummary = { gaps: [] }): Ranges {
    if (ranAt === undefined) return normalize(this.gaps.filter(isUnfilled));
    const kept = subtract(listOf(range), normalize(gaps.filter((gap) => !isUnfilled(gap))));
    return subtract(unfilledNear(ranAt, this.gaps), union(kept, rangesOf([ranAt])));
  }

  /**
   * What the others lack outside the range of the instance whose answer is given. One that did not answer
   * may hold any height that no other is meant to.
   */
  gapsBeside(speaker: TierSummary | undefined): Gap[] {
    const spoken = listOf(speaker?.range);
    const meant = normalize([...this.ranges, ...spoken]);
    const all = { from: 0, to: meant.at(-1)?.to ?? 0 };
    const unheard = this.hasSilent ? missing(subtract([all], meant)) : [];
    return [...this.gaps, ...unheard].flatMap(({ state, ...gap }) =>
      subtract([gap], spoken).map((range) => ({ ...range, state })),
    );
  }

  /** The survey to pass on with that instance's answer. */
  around(speaker: TierSummary | undefined): TierSummary {
    return { ...speaker, gaps: [...(speaker?.gaps ?? []), ...this.gapsBeside(speaker)] };
  }
}

function listOf(range: HeightRange | undefined): Ranges {
  return range ? [range] : [];
}

function missing(ranges: Ranges): Gap[] {
  return ranges.map((range) => ({ ...range, state: 'missing' }));
}
