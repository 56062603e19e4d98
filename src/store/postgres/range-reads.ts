import { contains, intersect, normalize, overlap, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary, Entry, Failure } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { countWhole, firstWholeFrom, type Coverage } from '../coverage.js';
import { FAILURE_PAGE, type FailurePage } from '../stream-snapshot.js';
import {
  BLOCK_JSON,
  blockIn,
  ENTRY_JSON,
  failureIn,
  HEADER_JSON,
  SHORT_ENTRY_JSON,
  summaryIn,
  type BlockJson,
  type EntryJson,
  type FailureRow,
} from './rows.js';
import { FINE, stretchesAround } from './search-index/totals.js';
import type { Session } from './session.js';
import { between, rangeTable, sql } from './sql.js';

/** The columns that a page selects from a row `e` of `entries`. */
export const PAGE_COLUMNS = sql`${SHORT_ENTRY_JSON} as entry, ${HEADER_JSON} as header`;

/** Reads that take several statements, within a snapshot or under the commit lock. They check the coverage. */
export class RangeReader {
  constructor(
    readonly session: Session,
    private readonly coverage: Coverage,
  ) {}

  async summaryFrom(height: number): Promise<BlockSummary | undefined> {
    const whole = firstWholeFrom(this.coverage, height);
    const [row] = await this.session.rows<{ block: BlockJson }>(
      sql`select ${BLOCK_JSON} as block from blocks b where height >= ${String(height)} order by height limit 1`,
      'summary from',
    );
    if ((row?.block[0] ?? Infinity) > whole)
      throw new CorruptionError(`the block at height ${whole} is missing`);
    return row && summaryIn(row.block);
  }

  /** Yields each block of a range, and reads little more than the caller takes. */
  async *blocks(heights: HeightRange): AsyncGenerator<BlockRecord> {
    for (let from = heights.from; from <= heights.to; from += FAILURE_PAGE.heights) {
      const some = overlap(heights, { from, to: from + FAILURE_PAGE.heights - 1 });
      const entries = this.entries(some);
      for (const row of await this.blockRows(some)) {
        const errors: Entry[] = [];
        while (errors.length < row[7]) {
          const { value: failure } = await entries.next();
          if (failure?.block.height !== row[0]) break;
          const { block: _, ...entry } = failure;
          errors.push(entry);
        }
        yield blockIn(row, errors);
      }
    }
  }

  /**
   * Fails if rows of `entries` are lost among these heights. The totals of the stretches around them are quick to
   * compare, so the blocks are read only where those disagree.
   */
  async checkEntries(heights: Ranges): Promise<void> {
    if (heights.length === 0) return;
    const lacking = await this.session.rows<HeightRange>(sql`
      select low as "from", high as "to" from ${rangeTable(stretchesAround(FINE, heights))}
      where (select sum(count) from totals where level = ${FINE.number} and first_height between low and high) >
        (select count(*) from entries where height between low and high)`);
    for (const range of intersect(heights, normalize(lacking))) await this.checkWhole(range);
  }

  /** Decodes a row with the `PAGE_COLUMNS`. A long message is fetched by a statement of its own. */
  async failureIn(row: FailureRow): Promise<Failure> {
    const [height, index, , , , , text] = row.entry;
    if (text !== '') return failureIn(row);
    const { entry } = await this.session.row<{ entry: EntryJson }>(
      sql`select ${ENTRY_JSON} as entry from entries e where height = ${height} and index = ${index}`,
    );
    return failureIn({ ...row, entry });
  }

  private async *entries(heights: HeightRange): AsyncGenerator<Failure, undefined> {
    for (let next = { height: heights.from, index: 0 }; next.height <= heights.to;) {
      const page = await this.page(next, heights.to);
      yield* page.failures;
      ({ next } = page);
    }
  }

  async page(from: Position, to: number): Promise<FailurePage> {
    const rows = await this.session.rows<FailureRow>(sql`
      select ${PAGE_COLUMNS} from entries e
      where ${between(sql`height`, { from: from.height, to })} and (height, index) >= (${from.height}, ${from.index})
      order by height, index limit ${FAILURE_PAGE.failures + 1}`);
    const failures: Failure[] = [];
    let characters = 0;
    for (const row of rows) {
      const [height, index] = row.entry;
      if (failures.length >= FAILURE_PAGE.failures || characters >= FAILURE_PAGE.characters)
        return { failures, next: { height, index } };
      const failure = await this.failureIn(row);
      failures.push(failure);
      characters += failure.errorMessage.length;
    }
    return { failures, next: { height: to + 1, index: 0 } };
  }

  /** The range must be short, because all of it is read at once. */
  async blockRows(heights: HeightRange): Promise<BlockJson[]> {
    const rows = await this.session.rows<{ block: BlockJson }>(sql`
      select ${BLOCK_JSON} as block from blocks b where ${between(sql`height`, heights)} order by height`);
    const { partial = [] } = this.coverage;
    if (
      rows.filter(({ block }) => !contains(partial, block[0])).length !== countWhole(this.coverage, heights)
    )
      throw missingAmong(heights);
    return rows.map(({ block }) => block);
  }

  /** Fails if rows are lost among these heights, so that they cannot pass for blocks without failures. */
  async checkWhole(heights: HeightRange): Promise<void> {
    const within = between(sql`height`, heights);
    const { blocks, lacking } = await this.session.row<{ blocks: number; lacking: number }>(sql`
      select count(*) as blocks,
        coalesce(sum(failures), 0) - (select count(*) from entries where ${within}) as lacking
      from blocks where ${within}`);
    if (lacking !== 0 || blocks < countWhole(this.coverage, heights)) throw missingAmong(heights);
  }
}

function missingAmong({ from, to }: HeightRange): CorruptionError {
  return new CorruptionError(`blocks or entries between heights ${from} and ${to} are missing`);
}
