import { clip, normalize, type HeightRange } from '../../../base/ranges.js';
import type { Id, Position } from '../../../model/ids.js';
import { asksForIndexedFields, type Filter } from '../../../model/query/filter.js';
import { ALL_HEIGHTS, ALL_TIMES } from '../../../model/query/range.js';
import type { Failure } from '../../../model/records.js';
import type { Candidates, ScanProgress } from '../../search-snapshot.js';
import { PAGE_COLUMNS, type RangeReader } from '../range-reads.js';
import { accountNumber, INLINE_BYTES, type FailureRow } from '../rows.js';
import { allOf, between, sql, type Sql } from '../sql.js';
import { bucketMatches, stretchesFor } from './stretches.js';
import { COARSE, FINE, type Level } from './totals.js';

/** What a scan's budget pays. A row that the database passes over costs more than one of LevelDB's index. */
const COST = { row: 5, statement: 100 };
/** The most rows of one statement. Each transaction id of a list is followed that far before the rows are merged. */
const MOST = { passed: 20_000, passedForIds: 256, sent: 256 };
/** The database's test of a text lets some rows through that do not match, so a statement sends this many more. */
const SPARE_FOR_TEXT = 32;

interface SentRow extends FailureRow {
  /** How many rows the statement has passed over, including this one. */
  passed: number;
  is_last: boolean;
  may_match: boolean;
}

interface Candidate extends Position {
  readonly cost: number;
  readonly row: SentRow;
}

/** Finds the candidates for one page. It follows the narrowest index, and tests the other criteria on each row. */
export class Scan implements Candidates<Candidate> {
  readonly batches = this.readBatches();
  private readonly isDescending: boolean;
  private readonly visited: HeightRange[] = [];

  constructor(
    private readonly reader: RangeReader,
    private readonly filter: Filter,
    private readonly progress: ScanProgress,
    private readonly checkOpen: () => void,
  ) {
    this.isDescending = progress.order === 'desc';
  }

  read({ row }: Candidate): Promise<Failure> | undefined {
    return row.may_match ? this.reader.failureIn(row) : undefined;
  }

  async checkUpTo(next: Position | undefined): Promise<void> {
    // Counting every row of these heights would undo what an index of accounts or ids saves.
    if (this.hasOwnIndex) return;
    const passed = { ...ALL_HEIGHTS, ...(next && { [this.isDescending ? 'from' : 'to']: next.height }) };
    await this.reader.checkEntries(clip(normalize(this.visited), passed));
  }

  private async *readBatches(): AsyncGenerator<Candidate[]> {
    const most = this.filter.transactionIds ? MOST.passedForIds : MOST.passed;
    for await (const heights of this.whereToLook(this.filter.heights, COARSE)) {
      this.visited.push(heights);
      for (let hasMore = true; hasMore;) {
        this.checkOpen();
        const allowed = Math.min(most, Math.max(2, Math.ceil(this.progress.budget / COST.row)));
        const rows = await this.reader.session.rows<SentRow>(this.statement(heights, allowed));
        yield rows.map((row, at) => {
          const [height, index] = row.entry;
          return { height, index, row, cost: COST.row * (row.passed - (rows[at - 1]?.passed ?? 0)) };
        });
        this.progress.budget -= COST.statement;
        const last = rows.at(-1);
        hasMore = last !== undefined && (!last.is_last || last.passed >= allowed);
      }
    }
  }

  private get hasOwnIndex(): boolean {
    return (this.filter.account ?? this.filter.transactionIds) !== undefined;
  }

  /** Narrows the heights to those in which the totals count a match, where that saves work. */
  private async *whereToLook(heights: HeightRange, level: Level): AsyncGenerator<HeightRange> {
    const { filter, isDescending } = this;
    if (heights.to < heights.from) return;
    const hasTimes = filter.times.from > ALL_TIMES.from || filter.times.to < ALL_TIMES.to;
    const isWorthAsking =
      (hasTimes || asksForIndexedFields(filter)) && heights.to - heights.from >= FINE.heights;
    if (!isWorthAsking || (this.hasOwnIndex && level === FINE)) {
      yield heights;
      return;
    }
    const pages = stretchesFor(this.reader.session, level, { ...filter, heights }, { isDescending });
    for await (const stretches of pages)
      for (const stretch of stretches) {
        if (level === FINE) yield stretch.heights;
        else yield* this.whereToLook(stretch.heights, FINE);
      }
  }

  /**
   * The statement passes over `allowed` rows, and sends those that may match. It sends the last too, to show how
   * far it came.
   */
  private statement(heights: HeightRange, allowed: number): Sql {
    const { filter, progress } = this;
    const wanted =
      progress.limit + 1 - progress.failures.length + (filter.text === undefined ? 0 : SPARE_FOR_TEXT);
    const mayMatch = allOf([
      between(sql`time_ms`, filter.times),
      bucketMatches(filter),
      filter.account !== undefined &&
        filter.transactionIds !== undefined &&
        sql`exists (select from entry_accounts a
          where account = ${accountNumber(filter.account)} and a.height = e.height and a.index = e.index)`,
      filter.text !== undefined && mayHold(filter.text),
    ]);
    return sql`
      select ${PAGE_COLUMNS}, passed, is_last, may_match from (
        select * from (
          select *, row_number() over walk as passed, lead(false, 1, true) over walk as is_last,
            checksum is null or ${mayMatch} as may_match
          from (${this.source(heights, allowed)}) e window walk as (order by ${this.order} rows current row)
        ) e where may_match or is_last order by ${this.order} limit ${Math.min(wanted, MOST.sent)}
      ) e order by ${this.order}`;
  }

  /** Selects the next rows of `entries` through one index. */
  private source(heights: HeightRange, allowed: number): Sql {
    const { account, transactionIds } = this.filter;
    const after = this.progress.reached ?? this.progress.after;
    const ahead = allOf([
      between(sql`height`, heights),
      after !== undefined &&
        sql`(height, index) ${this.isDescending ? sql`<` : sql`>`} (${after.height}, ${after.index})`,
    ]);
    const first = sql`order by ${this.order} limit ${allowed}`;
    if (transactionIds)
      return sql`select e.* from ${this.rowsOfIds(transactionIds, heights, ahead, allowed)} ${first}`;
    if (account === undefined) return sql`select * from entries where ${ahead} ${first}`;
    // A row that is lost comes without a checksum, and fails when it is read.
    return sql`
      select * from (select height, index from entry_accounts where account = ${accountNumber(account)} and ${ahead} ${first}) a
        left join lateral (select * from entries where height = a.height and index = a.index limit 1) e
        using (height, index)`;
  }

  /** The id is matched by a range and not with `=`, for the reason given at `findFailuresOf`. */
  private rowsOfIds(ids: readonly Id[], { from, to }: HeightRange, ahead: Sql, allowed: number): Sql {
    const { height: reached } = this.progress.reached ?? { height: this.isDescending ? to : from };
    const [low, high] = this.isDescending ? [from, Math.min(to, reached)] : [Math.max(from, reached), to];
    const id = sql`decode(asked.id, 'hex')`;
    return sql`unnest(${ids}::text[]) asked (id), lateral (
      select * from entries
      where (transaction_id, height) >= (${id}, ${low}) and (transaction_id, height) <= (${id}, ${high}) and ${ahead}
      order by transaction_id ${this.isDescending ? sql`desc` : sql`asc`}, ${this.order} limit ${allowed}
    ) e`;
  }

  private get order(): Sql {
    return this.isDescending ? sql`height desc, index desc` : sql`height, index`;
  }
}

/**
 * This condition is true of every message that contains the folded text. The database folds ASCII only, so it looks for the longest
 * plain part, and passes long messages and those with one of the two other letters that fold to ASCII.
 */
function mayHold(text: string): Sql {
  const [part = ''] = text.split(/[^ -[\]-~]/).sort((a, b) => b.length - a.length);
  return sql`case when message is null or octet_length(message) > ${INLINE_BYTES} then true else
    strpos(lower(encode(message, 'escape') collate "C"), ${part}) > 0
    or position(${Buffer.from('\u0130')}::bytea in message) > 0
    or position(${Buffer.from('\u212a')}::bytea in message) > 0 end`;
}
