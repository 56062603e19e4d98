import type { HeightRange } from '../../../base/ranges.js';
import type { Address, Position } from '../../../model/ids.js';
import type { Filter } from '../../../model/query/filter.js';
import { accountsIn, type BlockSummary } from '../../../model/records.js';
import {
  SearchSnapshot,
  type ScanProgress,
  type SummableFilter,
  type SumPart,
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
import { sumParts } from './sums.js';
import { COARSE, FINE } from './totals.js';

/** Reads the entries and totals of one transaction's snapshot. */
export class PostgresSearchSnapshot extends SearchSnapshot {
  protected readonly reader: RangeReader;

  constructor(
    protected readonly session: Session,
    protected readonly state: State,
    checkOpen: () => void,
  ) {
    super({ ...state, unindexedUpTo: unindexedUpToFor(state) }, checkOpen);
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
      where ${between(sql`height`, this.indexedPart({ heights }).heights)} order by height desc, index desc`);
    return rows.map((row) => ({ ...row, accounts: [...new Set(addressesIn(row.accounts ?? ''))] }));
  }

  async isIndexed(height: number): Promise<boolean> {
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
      'is indexed',
    );
    return known === block.errors.length;
  }

  protected candidates(filter: Filter, progress: ScanProgress): Scan {
    return new Scan(this.reader, filter, progress, this.checkOpen);
  }

  protected sum(filter: SummableFilter, intervalMs?: number): AsyncIterable<SumPart[]> {
    return sumParts(this.reader, filter, intervalMs);
  }
}
