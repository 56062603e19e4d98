import { normalize, type Ranges } from '../../../base/ranges.js';
import { CorruptionError } from '../../corruption.js';
import type { SummableFilter, SumPart } from '../../search-snapshot.js';
import type { RangeReader } from '../range-reads.js';
import { accountNumber } from '../rows.js';
import { between, rangeTable, sql, type Sql } from '../sql.js';
import { bucketMatches, mayMatch, stretchesFor } from './stretches.js';
import { COARSE, FINE, intervalStart, type Level } from './totals.js';

const GROUP_ID = sql`encode(substr(uuid_send(kind), 1, 8), 'hex')`;

/** Sums by interval or, if none is given, by group. It takes whole tallies where it can, and rows elsewhere. */
export async function* sumParts(
  reader: RangeReader,
  filter: SummableFilter,
  intervalMs: number | undefined,
  level: Level = COARSE,
): AsyncGenerator<SumPart[]> {
  const { heights, times, account } = filter;
  const keyAt = (time: Sql): Sql => (intervalMs === undefined ? GROUP_ID : intervalStart(time, intervalMs));
  const hasOneKey = intervalMs === undefined || sql`${keyAt(sql`earliest`)} = ${keyAt(sql`latest`)}`;
  const test = sql`${account === undefined} and ${hasOneKey}
    and lowest >= ${heights.from} and highest <= ${heights.to} and earliest >= ${times.from} and latest <= ${times.to}`;
  for await (const stretches of stretchesFor(reader.session, level, filter, { test })) {
    const whole = stretches.filter(({ isWhole }) => isWhole).map(({ first }) => first);
    const cut = stretches.filter(({ isWhole }) => !isWhole).map((stretch) => stretch.heights);
    const tallies = sql`select ${keyAt(sql`earliest`)} as key, * from totals
      where level = ${level.number} and first_height = any (${whole}::bigint[]) and ${mayMatch(filter)}`;
    if (whole.length > 0) yield await sumByKey(reader, tallies);
    if (level === COARSE && account === undefined)
      for (const part of cut) yield* sumParts(reader, { ...filter, heights: part }, intervalMs, FINE);
    else if (cut.length > 0) yield await sumRows(reader, filter, cut, keyAt(sql`time_ms`));
  }
}

async function sumRows(
  reader: RangeReader,
  filter: SummableFilter,
  heights: Ranges,
  key: Sql,
): Promise<SumPart[]> {
  if (filter.account === undefined) await reader.checkEntries(normalize(heights));
  const rows =
    filter.account === undefined
      ? sql`select * from entries where height between low and high`
      : sql`select e.* from entry_accounts a left join lateral (
          select * from entries where height = a.height and index = a.index limit 1
        ) e on true where account = ${accountNumber(filter.account)} and a.height between low and high`;
  const tallies = sql`
    select ${key} as key, 1 as count, height as lowest, height as highest, time_ms as earliest, time_ms as latest
    from ${rangeTable(heights)}, lateral (${rows} offset 0) e
    where height is null or ${between(sql`time_ms`, filter.times)} and ${bucketMatches(filter)}`;
  const parts = await sumByKey(reader, tallies);
  if (parts.some((part) => part.key === null))
    throw new CorruptionError(`an entry of account ${filter.account} is missing`);
  return parts;
}

function sumByKey({ session }: RangeReader, tallies: Sql): Promise<SumPart[]> {
  return session.rows<SumPart>(sql`
    select key::text, json_build_object(
      'count', sum(count)::bigint, 'heights', json_build_object('from', min(lowest), 'to', max(highest)),
      'times', json_build_object('from', min(earliest), 'to', max(latest))) as tally
    from (${tallies}) t group by t.key`);
}
