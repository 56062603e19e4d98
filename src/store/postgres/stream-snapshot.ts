import { getOrAdd } from '../../base/collections.js';
import type { HeightRange } from '../../base/ranges.js';
import type { Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import {
  FAILURE_PAGE,
  NEVER_REVISED,
  type FailurePage,
  type StreamSnapshot,
  type LoggedChange,
  type RemovedBlock,
  type Revision,
} from '../stream-snapshot.js';
import { readRevisions } from './change-log.js';
import { summaryIn } from './rows.js';
import { PostgresSearchSnapshot } from './search-index/snapshot.js';
import { sql } from './sql.js';

/** Streams ask height by height, so one statement also reads the revisions of the neighbours. */
const REVISIONS_PER_READ = 1024;

/** Also reads the change log and the blocks of one transaction's snapshot. */
export class PostgresStreamSnapshot extends PostgresSearchSnapshot implements StreamSnapshot {
  readonly log = { from: this.state.log.from, to: this.state.log.to };
  private readonly revisions = new Map<number, Promise<Map<number, Revision>>>();

  async change(number: number): Promise<LoggedChange> {
    const statement = sql`select change from changes where number = ${String(number)}`;
    const [row] = await this.session.rows<{ change: LoggedChange }>(statement, 'change');
    if (!row) throw new CorruptionError(`change ${number} is missing from the log`);
    return row.change;
  }

  async tag(number: number): Promise<string> {
    return number === this.log.to ? this.state.log.tag : (await this.change(number)).tag;
  }

  mayCatchUpWith(tag: string): boolean {
    return this.state.isReplica && tag.startsWith(this.state.storeId);
  }

  async removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    const statement = sql`select blocks from removed_blocks where number = ${number}`;
    return (await this.session.rows<{ blocks: RemovedBlock[] }>(statement))[0]?.blocks;
  }

  blocks(heights: HeightRange): AsyncIterable<BlockRecord> {
    return this.reader.blocks(heights);
  }

  async revision(height: number): Promise<Revision> {
    const from = height - (height % REVISIONS_PER_READ);
    const near = getOrAdd(this.revisions, from, () =>
      readRevisions(this.session, [{ from, to: from + REVISIONS_PER_READ - 1 }]),
    );
    return (await near).get(height) ?? NEVER_REVISED;
  }

  async failures(from: Position, toHeight: number): Promise<FailurePage> {
    const page = await this.reader.page(from, Math.min(toHeight, from.height + FAILURE_PAGE.heights - 1));
    await this.reader.checkWhole({ from: from.height, to: page.next.height - 1 });
    return page;
  }

  async summaries(heights: HeightRange): Promise<BlockSummary[]> {
    return (await this.reader.blockRows(heights)).map(summaryIn);
  }
}
