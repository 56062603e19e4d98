import { normalize, type Ranges } from '../../../base/ranges.js';
import { CorruptionError } from '../../corruption.js';
import type { SummableFilter, Tally } from '../../search-snapshot.js';
import type { RangeReader } from '../range-reads.js';
import { accountNumber } from '../rows.js';
import { between, rangeTable, sql, type Sql } from '../sql.js';
import { bucketMatches, mayMatch, stretchesFor } from './stretches.js';
import { COARSE, FINE, intervalStart, type Level } from './totals.js';

/** What failures are summed by. It is given the columns of a row or a tally. */
export interface Grouping {
  key(columns: { kind: Sql; time: Sql }): Sql;
  /** Whether all failures of a tally have one key. */
  readonly fitsTally: Sql;
}

export const BY_GROUP: Grouping = {
  key: ({ kind }) => sql`encode(substr(uuid_send(${kind}), 1, 8), 'hex')`,
  fitsTally: sql`true`,
};

export function byInterval(intervalMs: number): Grouping {
  return {
    key: ({ time }) => intervalStart(time, intervalMs),
    fitsTally: sql`${intervalStart(sql`earliest`, intervalMs)} = ${intervalStart(sql`latest`, intervalMs)}`,
  };
}

export type Part<Key> = Tally & { readonly key: Key };

/** Sums in parts, of which several may have one key. It takes whole tallies where it can, and rows elsewhere. */
export class Summing<Key> {
  constructor(
    private readonly reader: RangeReader,
    private readonly grouping: Grouping,
  ) {}

  async *parts(filter: SummableFilter, level: Level = COARSE): AsyncGenerator<Part<Key>[]> {
    const { heights, times, account } = filter;
    const test = sql`${account === undefined} and ${this.grouping.fitsTally}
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

  private ofTallies(filter: SummableFilter, level: Level, firsts: readonly number[]): Promise<Part<Key>[]> {
    return this.sum(sql`
      select ${this.grouping.key({ kind: sql`kind`, time: sql`earliest` })} as key, * from totals
      where level = ${level.number} and first_height = any (${firsts}::bigint[]) and ${mayMatch(filter)}`);
  }

  private async ofRows(filter: SummableFilter, heights: Ranges): Promise<Part<Key>[]> {
    if (filter.account === undefined) await this.reader.checkEntries(normalize(heights));
    const rows =
      filter.account === undefined
        ? sql`select * from entries where height between low and high`
        : sql`select e.* from entry_accounts a left join lateral (
            select * from entries where height = a.height and index = a.index limit 1
          ) e on true where account = ${accountNumber(filter.account)} and a.height between low and high`;
    const parts = await this.sum(sql`
      select ${this.grouping.key({ kind: sql`kind`, time: sql`time_ms` })} as key, 1 as count,
        height as lowest, height as highest, time_ms as earliest, time_ms as latest
      from ${rangeTable(heights)}, lateral (${rows} offset 0) e
      where height is null or ${between(sql`time_ms`, filter.times)} and ${bucketMatches(sql`kind`, filter)}`);
    if (parts.some(({ key }) => key === null))
      throw new CorruptionError(`an entry of account ${filter.account} is missing`);
    return parts;
  }

  private sum(tallies: Sql): Promise<Part<Key>[]> {
    return this.reader.session.rows<Part<Key>>(sql`
      select key, sum(count)::bigint as count, json_build_object('from', min(lowest), 'to', max(highest)) as heights,
        json_build_object('from', min(earliest), 'to', max(latest)) as times
      from (${tallies}) t group by key`);
  }
}
