import { normalize, type Ranges } from '../../../base/ranges.js';
import { CorruptionError } from '../../corruption.js';
import type { SummableFilter, SumPart } from '../../search-snapshot.js';
import type { RangeReader } from '../range-reads.js';
import { accountNumber } from '../rows.js';
import { between, rangeTable, sql, type Sql } from '../sql.js';
import { bucketMatches, mayMatch, stretchesFor } from './stretches.js';
import { COARSE, FINE, intervalStart, type Level } from './totals.js';

/** Sums by interval or, if none is given, by group. It takes whole tallies where it can, and rows elsewhere. */
export class Summing {
  constructor(
    private readonly reader: RangeReader,
    private readonly intervalMs: number | undefined,
  ) {}

  async *parts(filter: SummableFilter, level: Level = COARSE): AsyncGenerator<SumPart[]> {
    const { heights, times, account } = filter;
    const hasOneKey =
      this.intervalMs === undefined || sql`${this.keyAt(sql`earliest`)} = ${this.keyAt(sql`latest`)}`;
    const test = sql`${account === undefined} and ${hasOneKey}
      and lowest >= ${heights.from} and highest <= ${heights.to} and earliest >= ${times.from} and latest <= ${times.to}`;
    for await (const stretches of stretchesFor(this.reader.session, level, filter, { test })) {
      const whole = stretches.filter(({ isWhole }) => isWhole).map(({ first }) => first);
      const cut = stretches.filter(({ isWhole }) => !isWhole).map((stretch) => stretch.heights);
      if (whole.length > 0) yield await this.ofTallies(filter, level, whole);
      if (level === COARSE && account === undefined)
        for (const part of cut) yield* this.parts({ ...filter, heights: part }, FINE);
      else if (cut.length > 0) yield await this.ofRows(filter, cut);
    }
  }

  private keyAt(time: Sql): Sql {
    return this.intervalMs === undefined
      ? sql`encode(substr(uuid_send(kind), 1, 8), 'hex')`
      : intervalStart(time, this.intervalMs);
  }

  private ofTallies(filter: SummableFilter, level: Level, firsts: readonly number[]): Promise<SumPart[]> {
    return this.sum(sql`
      select ${this.keyAt(sql`earliest`)} as key, * from totals
      where level = ${level.number} and first_height = any (${firsts}::bigint[]) and ${mayMatch(filter)}`);
  }

  private async ofRows(filter: SummableFilter, heights: Ranges): Promise<SumPart[]> {
    if (filter.account === undefined) await this.reader.checkEntries(normalize(heights));
    const rows =
      filter.account === undefined
        ? sql`select * from entries where height between low and high`
        : sql`select e.* from entry_accounts a left join lateral (
            select * from entries where height = a.height and index = a.index limit 1
          ) e on true where account = ${accountNumber(filter.account)} and a.height between low and high`;
    const parts = await this.sum(sql`
      select ${this.keyAt(sql`time_ms`)} as key, 1 as count,
        height as lowest, height as highest, time_ms as earliest, time_ms as latest
      from ${rangeTable(heights)}, lateral (${rows} offset 0) e
      where height is null or ${between(sql`time_ms`, filter.times)} and ${bucketMatches(filter)}`);
    if (parts.some(({ key }) => key === null))
      throw new CorruptionError(`an entry of account ${filter.account} is missing`);
    return parts;
  }

  private sum(tallies: Sql): Promise<SumPart[]> {
    return this.reader.session.rows<SumPart>(sql`
      select key::text, json_build_object(
        'count', sum(count)::bigint, 'heights', json_build_object('from', min(lowest), 'to', max(highest)),
        'times', json_build_object('from', min(earliest), 'to', max(latest))) as tally
      from (${tallies}) t group by t.key`);
  }
}
