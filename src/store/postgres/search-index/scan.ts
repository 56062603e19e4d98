import { normalize, overlap, type HeightRange } from '../../../base/ranges.js';
import { shareEventLoop } from '../../../base/time-slices.js';
import type { Id, Position } from '../../../model/ids.js';
import { asksForIndexedFields, hasText, type Filter } from '../../../model/query/filter.js';
import { ALL_HEIGHTS, ALL_TIMES } from '../../../model/query/range.js';
import type { Failure } from '../../../model/records.js';
import { costOfReading, type ScanRequest, type ScanResult } from '../../search-snapshot.js';
import { bytesOf, PAGE_BYTES } from '../../sizes.js';
import { PAGE_COLUMNS, type RangeReader } from '../range-reads.js';
import { accountNumber, INLINE_BYTES, type FailureRow } from '../rows.js';
import { allOf, between, sql, type Sql } from '../sql.js';
import { bucketMatches, stretchesFor } from './stretches.js';
import { COARSE, FINE, type Level } from './totals.js';

/** From the budget. A row that the database passes over costs more than one of LevelDB's index. */
const COST = { row: 5, statement: 100 };
/** For one statement. Each id of a list is followed that far before the rows are merged. */
const MOST = { passed: 20_000, passedForIds: 256, sent: 256 };
/** A test of the text in the database lets some through that then do not match. */
const SPARE_FOR_TEXT = 32;

interface Candidate extends FailureRow {
  /** Counts the rows that the statement has passed, with this one. */
  passed: number;
  is_last: boolean;
  may_match: boolean;
}

/** One page of a search. It follows the narrowest index that it has, and leaves other criteria to each row. */
export class Scan {
  private readonly failures: Failure[] = [];
  private readonly isDescending: boolean;
  private reached: Position | undefined;
  private left: number;
  private bytes = 0;

  constructor(
    private readonly reader: RangeReader,
    private readonly filter: Filter,
    private readonly request: ScanRequest,
    private readonly checkOpen: () => void,
  ) {
    this.isDescending = request.order === 'desc';
    this.left = request.budget;
  }

  async run(): Promise<ScanResult> {
    const { after } = this.request;
    const ahead = { ...ALL_HEIGHTS, ...(after && { [this.isDescending ? 'to' : 'from']: after.height }) };
    const passed: HeightRange[] = [];
    let next: Position | undefined;
    for await (const heights of this.whereToLook(overlap(this.filter.heights, ahead), COARSE)) {
      if (await this.passAll(heights)) {
        passed.push(heights);
        continue;
      }
      next = this.reached;
      if (next)
        passed.push(overlap(heights, { ...ALL_HEIGHTS, [this.isDescending ? 'from' : 'to']: next.height }));
      break;
    }
    // Counting every row of these heights would undo what another index saves.
    if (!this.hasOwnIndex) await this.reader.checkEntries(normalize(passed));
    return { failures: this.failures, next };
  }

  private get hasOwnIndex(): boolean {
    return (this.filter.account ?? this.filter.transactionIds) !== undefined;
  }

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
    for await (const stretches of stretchesFor(
      this.reader.session,
      level,
      { ...filter, heights },
      { isDescending },
    ))
      for (const stretch of stretches) {
        if (level === FINE) yield stretch.heights;
        else yield* this.whereToLook(stretch.heights, FINE);
      }
  }

  /** False if the page ends within these heights. */
  private async passAll(heights: HeightRange): Promise<boolean> {
    for (;;) {
      this.checkOpen();
      const most = this.filter.transactionIds ? MOST.passedForIds : MOST.passed;
      const allowed = Math.min(most, Math.max(2, Math.ceil(this.left / COST.row)));
      const rows = await this.reader.session.rows<Candidate>(this.statement(heights, allowed));
      let passed = 0;
      for (const row of rows) {
        if (!(await this.pass(row, row.passed - passed))) return false;
        ({ passed } = row);
      }
      this.left -= COST.statement;
      if (rows.length === 0 || (rows.at(-1)?.is_last && passed < allowed)) return true;
    }
  }

  /** False if the page ends before this row. */
  private async pass(row: Candidate, rowsPassed: number): Promise<boolean> {
    if (this.reached && this.left <= 0) return false;
    this.left -= COST.row * rowsPassed;
    if (row.may_match) {
      await shareEventLoop();
      const failure = await this.reader.failureIn(row);
      this.left -= costOfReading(failure);
      if (hasText(this.filter, failure.errorMessage)) {
        if (this.failures.length === this.request.limit || this.bytes > PAGE_BYTES) return false;
        this.failures.push(failure);
        this.bytes += bytesOf(failure);
      }
    }
    this.reached = { height: row.entry[0], index: row.entry[1] };
    return true;
  }

  /** Passes `allowed` rows, and sends those that may match. The last is sent too, to say how far it came. */
  private statement(heights: HeightRange, allowed: number): Sql {
    const { filter } = this;
    const wanted =
      this.request.limit + 1 - this.failures.length + (filter.text === undefined ? 0 : SPARE_FOR_TEXT);
    const mayMatch = allOf([
      between(sql`time_ms`, filter.times),
      bucketMatches(sql`kind`, filter),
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

  /** The next rows of `entries` in one index. */
  private source(heights: HeightRange, allowed: number): Sql {
    const { account, transactionIds } = this.filter;
    const after = this.reached ?? this.request.after;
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

  /** It names no equal id, for the reason given at `findFailuresOf`. */
  private rowsOfIds(ids: readonly Id[], { from, to }: HeightRange, ahead: Sql, allowed: number): Sql {
    const { height: reached } = this.reached ?? { height: this.isDescending ? to : from };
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
 * True of every message that holds the folded text. The database folds ASCII only, so it looks for the longest
 * plain part, and passes long messages and those with one of the two other letters that fold to ASCII.
 */
function mayHold(text: string): Sql {
  const [part = ''] = text.split(/[^ -[\]-~]/).sort((a, b) => b.length - a.length);
  return sql`case when message is null or octet_length(message) > ${INLINE_BYTES} then true else
    strpos(lower(encode(message, 'escape') collate "C"), ${part}) > 0
    or position(${Buffer.from('\u0130')}::bytea in message) > 0
    or position(${Buffer.from('\u212a')}::bytea in message) > 0 end`;
}
