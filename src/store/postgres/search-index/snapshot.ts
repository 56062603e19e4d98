import { overlap, type HeightRange } from '../../../base/ranges.js';
import type { Chain } from '../../../model/chains.js';
import type { Address, Position } from '../../../model/ids.js';
import type { Filter } from '../../../model/query/filter.js';
import { ALL_HEIGHTS } from '../../../model/query/range.js';
import { accountsIn, type BlockSummary } from '../../../model/records.js';
import type { Coverage } from '../../coverage.js';
import { groupIdOf, NO_BUCKET } from '../../index-buckets.js';
import {
  addTallies,
  type SearchSnapshot,
  type ScanRequest,
  type ScanResult,
  type SummableFilter,
  type Tally,
} from '../../search-snapshot.js';
import { findBlocks, findSummaries } from '../point-reads.js';
import { RangeReader } from '../range-reads.js';
import { accountNumber, addressesIn } from '../rows.js';
import type { Session } from '../session.js';
import { allOf, between, givenTable, sql } from '../sql.js';
import type { State } from '../state.js';
import { Analyses } from './indexing.js';
import { unindexedUpToFor } from './rebuild.js';
import { Scan } from './scan.js';
import { BY_GROUP, byInterval, Summing } from './sums.js';
import { COARSE, FINE } from './totals.js';

/** Answers from the entries and totals of one snapshot. */
export class PostgresSearchSnapshot implements SearchSnapshot {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  readonly unindexedUpTo: number | undefined;
  private readonly reader: RangeReader;

  /** `checkOpen` throws once the store is closing, or nobody waits for the answer. */
  constructor(
    private readonly session: Session,
    state: State,
    private readonly checkOpen: () => void,
  ) {
    ({ coverage: this.coverage, chain: this.chain } = state);
    this.unindexedUpTo = unindexedUpToFor(state);
    this.reader = new RangeReader(session, state.coverage);
  }

  async summary(height: number): Promise<BlockSummary | undefined> {
    this.checkOpen();
    return (await findSummaries(this.session, [height]))[0]?.();
  }

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    this.checkOpen();
    return this.reader.summaryFrom(height);
  }

  async accountsIn(heights: HeightRange): Promise<(Position & { readonly accounts: readonly Address[] })[]> {
    const rows = await this.session.rows<Position & { accounts: string | null }>(sql`
      select height, index, encode(accounts, 'hex') as accounts from entries
      where ${between(sql`height`, this.indexed({ heights }).heights)} order by height desc, index desc`);
    return rows.map((row) => ({ ...row, accounts: [...new Set(addressesIn(row.accounts ?? ''))] }));
  }

  scan(filter: Filter, request: ScanRequest): Promise<ScanResult> {
    return new Scan(this.reader, this.indexed(filter), request, this.checkOpen).run();
  }

  async groups(filter: SummableFilter): Promise<Map<string, Tally>> {
    const groups = new Map<string, Tally>();
    for await (const parts of new Summing<string>(this.reader, BY_GROUP).parts(this.indexed(filter))) {
      this.checkOpen();
      for (const { key, ...tally } of parts) groups.set(key, addTallies(groups.get(key), tally));
    }
    groups.delete(groupIdOf(NO_BUCKET));
    return groups;
  }

  async counts(
    filter: SummableFilter,
    intervalMs: number,
    most: number,
  ): Promise<Map<number, number> | undefined> {
    const counts = new Map<number, number>();
    for await (const parts of new Summing<number>(this.reader, byInterval(intervalMs)).parts(
      this.indexed(filter),
    )) {
      this.checkOpen();
      for (const { key, count } of parts) counts.set(key, (counts.get(key) ?? 0) + count);
      if (counts.size > most) return undefined;
    }
    return counts;
  }

  async knowsOf(height: number): Promise<boolean> {
    const block = (await findBlocks(this.session, [{ block: height }]))[0]?.();
    if (!block || height <= (this.unindexedUpTo ?? -1)) return true;
    const { bucketOf } = new Analyses();
    const given = givenTable(block.errors, {
      index: ['bigint', ({ index }) => index],
      kind: ['text', bucketOf],
      accounts: ['text', (entry) => `{${accountsIn(entry).map(accountNumber).join()}}`],
    });
    const isCounted = [FINE, COARSE].map(
      (level) => sql`exists (
        select from totals t where level = ${level.number} and first_height = e.height - e.height % ${level.heights}
          and t.kind = e.kind and e.height between lowest and highest and e.time_ms between earliest and latest offset 0)`,
    );
    const { known } = await this.session.row<{ known: number }>(
      sql`
      select count(*) as known from ${given},
        lateral (select * from entries where height = ${String(height)} and index = given.index limit 1) e
      where e.kind = given.kind::uuid and e.time_ms = ${String(block.timestamp.getTime())} and ${allOf(isCounted)}
        and (e.message is null or exists (select from kinds where id = e.kind offset 0))
        and cardinality(given.accounts::bigint[]) = (
          select count(*) from entry_accounts a
          where account = any (given.accounts::bigint[]) and a.height = e.height and a.index = e.index)`,
      'knows of',
    );
    return known === block.errors.length;
  }

  private indexed<Some extends { heights: HeightRange }>(filter: Some): Some {
    const indexed = { ...ALL_HEIGHTS, from: (this.unindexedUpTo ?? -1) + 1 };
    return { ...filter, heights: overlap(filter.heights, indexed) };
  }
}
