import type { HeightRange } from '../../../base/ranges.js';
import type { Criteria, Filter } from '../../../model/query/filter.js';
import type { Session } from '../session.js';
import { allOf, between, sql, type Sql } from '../sql.js';
import { stretchStart, type Level } from './totals.js';

/** Pages of stretches grow, because a search often needs only the first few, and a sum needs all. */
const PAGE = { first: 4, growth: 4, most: 256 };

/** The heights that one row of `totals` covers, from `first` on. */
export interface Stretch {
  readonly first: number;
  /** These heights cover the failures of the stretch that can match. */
  readonly heights: HeightRange;
  /** Whether each of its tallies that can match passes the given `test`. */
  readonly isWhole: boolean;
}

/** Tests whether a row's bucket has the group, code and contract that are asked for. A placeholder's has none. */
export function bucketMatches({ groupId, errorCode, contract }: Criteria): Sql {
  const fields = [
    errorCode !== undefined && sql`k.error_code = ${errorCode}`,
    contract !== undefined && sql`${contract} = any (k.terms)`,
  ];
  return allOf([
    groupId !== undefined &&
      sql`kind between ${groupId.padEnd(32, '0')}::uuid and ${groupId.padEnd(32, 'f')}::uuid`,
    (groupId ?? errorCode ?? contract) !== undefined &&
      sql`coalesce((select ${allOf(fields)} from kinds k where k.id = kind), false)`,
  ]);
}

/** Tests whether a row of `totals` can count a failure that matches. */
export function mayMatch(filter: Filter): Sql {
  const { heights, times } = filter;
  return sql`lowest <= ${heights.to} and highest >= ${heights.from}
    and earliest <= ${times.to} and latest >= ${times.from} and ${bucketMatches(filter)}`;
}

/** Yields, in pages, the stretches of one level that can hold a match. It ignores accounts, ids and texts. */
export async function* stretchesFor(
  session: Session,
  level: Level,
  filter: Filter,
  { isDescending = false, test = sql`false` } = {},
): AsyncGenerator<Stretch[]> {
  let firsts = { ...filter.heights, from: stretchStart(level, filter.heights.from) };
  for (let limit = PAGE.first; ; limit = Math.min(PAGE.growth * limit, PAGE.most)) {
    const rows = await session.rows<Stretch>(sql`
      select first_height as first, bool_and(${test}) as "isWhole", json_build_object(
        'from', greatest(min(lowest), ${filter.heights.from}), 'to', least(max(highest), ${filter.heights.to})
      ) as heights
      from totals where level = ${level.number} and ${between(sql`first_height`, firsts)} and ${mayMatch(filter)}
      group by first_height order by first_height ${isDescending ? sql`desc` : sql`asc`} limit ${limit}`);
    yield rows;
    const last = rows[limit - 1];
    if (!last) return;
    firsts = isDescending ? { ...firsts, to: last.first - 1 } : { ...firsts, from: last.first + 1 };
  }
}
