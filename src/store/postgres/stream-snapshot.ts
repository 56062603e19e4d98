import { getOrAdd } from '../../base/collections.js';
import type { HeightRange } from '../../base/ranges.js';
import type { Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary } from '../../model/records.js';
import type { SearchSnapshot } from '../search-snapshot.js';
import {
  NEVER_REVISED,
  type FailurePage,
  type StreamSnapshot,
  type LoggedChange,
  type RemovedBlock,
  type Revision,
} from '../stream-snapshot.js';
import { readChange, readRemoved, readRevisions } from './change-log.js';
import { RangeReader } from './range-reads.js';
import { PostgresSearchSnapshot } from './search-index/snapshot.js';
import type { Session } from './session.js';
import type { State } from './state.js';

/** Streams ask height by height, so the neighbours are read along. */
const REVISIONS_PER_READ = 1024;

/** Reads the log and the blocks of one snapshot. */
export class PostgresStreamSnapshot implements StreamSnapshot {
  readonly history: SearchSnapshot;
  readonly log: HeightRange;
  private readonly reader: RangeReader;
  private readonly revisions = new Map<number, Promise<Map<number, Revision>>>();

  constructor(
    private readonly session: Session,
    private readonly state: State,
    checkOpen: () => void,
  ) {
    this.history = new PostgresSearchSnapshot(session, state, checkOpen);
    this.log = { from: state.log.from, to: state.log.to };
    this.reader = new RangeReader(session, state.coverage);
  }

  change(number: number): Promise<LoggedChange> {
    return readChange(this.session, number);
  }

  async tag(number: number): Promise<string> {
    return number === this.log.to ? this.state.log.tag : (await this.change(number)).tag;
  }

  mayCatchUpWith(tag: string): boolean {
    return this.state.isReplica && tag.startsWith(this.state.storeId);
  }

  removedBy(number: number): Promise<RemovedBlock[] | undefined> {
    return readRemoved(this.session, number);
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

  failures(from: Position, toHeight: number): Promise<FailurePage> {
    return this.reader.failures(from, toHeight);
  }

  summaries(heights: HeightRange): Promise<BlockSummary[]> {
    return this.reader.summaries(heights);
  }
}
