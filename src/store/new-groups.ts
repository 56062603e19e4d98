import { outline } from '../analysis/index.js';
import { groupBy } from '../base/collections.js';
import { hull } from '../base/ranges.js';
import { failureBody, groupBody } from '../model/bodies.js';
import type { BlockHeader } from '../model/ids.js';
import { FIELDS, type Field } from '../model/query/fields.js';
import { matcherOf, type Condition, type Matcher } from '../model/query/matcher.js';
import { ALL_TIMES } from '../model/query/range.js';
import { failureOf, type BlockRecord, type Failure } from '../model/records.js';
import type { Change } from './changes.js';
import { seenKeyOf, seenKeysOf } from './index-buckets.js';

/** A message for a receiver. It waits in the store until a commit names it as delivered. */
export interface Alert {
  /** ASCII. */
  readonly id: string;
  readonly body: string;
}

/** Says which new groups raise an alert. It is plain data, because it travels with a command. */
export interface AlertRule {
  /** Begins the id of each alert, so that several rules can report the same group. */
  readonly idPrefix: string;
  /**
   * The clauses of a `Matcher`, with each field given by its name alone. If they name one contract, a group counts as
   * new the first time that its trace holds that contract.
   */
  readonly filter: readonly (readonly Omit<Condition, 'field'>[])[];
  /** Only live blocks raise alerts: those above this height, and those after this time. */
  readonly liveAfter: { readonly height: number; readonly time: number };
}

/** Gives the `filter` of a rule. Without a matcher, every failure passes. */
export function plainFilterOf(matcher: Matcher | undefined): AlertRule['filter'] {
  return matcher?.clauses.map((clause) => clause.map(({ field: _, ...condition }) => condition)) ?? [];
}

/** One alert for each group that the store has never seen, if one of its failures is live and passes the filters. */
export async function newGroupAlerts(
  rule: AlertRule,
  changes: readonly Change[],
  index: { seenAmong(keys: readonly string[]): string[] | Promise<string[]> },
): Promise<Alert[]> {
  const { filter, liveAfter } = rule;
  const { matches, criteria } = matcherOf(
    filter.map((clause) => clause.map((one) => ({ ...one, field: FIELDS.errors[one.name] as Field }))),
  );
  const isLive = ({ height, timestamp }: BlockHeader): boolean =>
    height > liveAfter.height || timestamp.getTime() > liveAfter.time;
  const blocks = changes.flatMap(({ after }) => after ?? []).sort((a, b) => a.height - b.height);

  // History is analysed only when a live block has brought a new group, so a backfill pays nothing.
  const unseen = new Set(sightingsIn(blocks.filter(isLive), criteria.contract).map(({ key }) => key));
  if (unseen.size > 0) for (const key of await index.seenAmong([...unseen])) unseen.delete(key);
  if (unseen.size === 0) return [];

  const sightings = sightingsIn(blocks, criteria.contract).filter(({ key }) => unseen.has(key));
  return [...groupBy(sightings, ({ key }) => key).values()].flatMap((failures) => {
    const sample = failures.find((failure) => isLive(failure.block) && matches(failureBody(failure)));
    return sample ? alertOf(rule, failures, sample) : [];
  });
}

/** The failures that have a group, and `contract` in their trace, each with the key that marks its group as seen. */
function sightingsIn(blocks: readonly BlockRecord[], contract?: string): (Failure & { key: string })[] {
  return blocks.flatMap((block) =>
    block.errors.flatMap((entry) => {
      if (entry.placeholder) return [];
      const fields = outline(entry.errorMessage);
      const key = seenKeyOf(fields.groupId, contract);
      return seenKeysOf(fields).includes(key) ? { ...failureOf(entry, block), key } : [];
    }),
  );
}

function alertOf({ idPrefix }: AlertRule, failures: readonly Failure[], sample: Failure): Alert {
  const times = hull(failures.map(({ block }) => ({ from: +block.timestamp, to: +block.timestamp })));
  const group = groupBody({ count: failures.length, times: times ?? ALL_TIMES }, sample);
  // Ids sort by height, so alerts go out in the order of their blocks.
  const height = String(sample.block.height).padStart(16, '0');
  const id = `${idPrefix}_${height}_${sample.block.id.slice(0, 8)}_${group.group_id}`;
  return { id, body: JSON.stringify({ type: 'new_group', group }) };
}
