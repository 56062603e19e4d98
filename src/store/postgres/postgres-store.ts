import DataLoader from 'dataloader';
import { publicRefusal, TxErrorsError } from '../../base/errors.js';
import type { HeightRange } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { BlockRef, Id, TransactionRef, Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary, Failure } from '../../model/records.js';
import type { ClusterStore } from '../cluster-store.js';
import type { Metadata, Command, CommitResult, Partition } from '../commands.js';
import { CorruptionError } from '../corruption.js';
import type { Coverage } from '../coverage.js';
import type { Alert } from '../new-groups.js';
import type { SearchSnapshot } from '../search-snapshot.js';
import { PAGE_BYTES, ReadTooLarge } from '../sizes.js';
import type { DiskUse, BlockAndEntry, StoreBackend } from '../store.js';
import type { StreamSnapshot } from '../stream-snapshot.js';
import { Committer } from './committer.js';
import type { Database, Purpose } from './database.js';
import { damaged } from './errors.js';
import { readMembers, updateMember } from './members.js';
import { readPartitions } from './partitions.js';
import { findBlocks, findEntries, findFailuresOf, findSummaries, type Found } from './point-reads.js';
import { RangeReader } from './range-reads.js';
import { PostgresSearchSnapshot } from './search-index/snapshot.js';
import type { Session } from './session.js';
import { diskUseOf, readUse, weightOf, type PartitionUse } from './space.js';
import { sql } from './sql.js';
import type { State, StateReader } from './state.js';
import { PostgresStreamSnapshot } from './stream-snapshot.js';

/** How long a process may be frozen within its turn, while the heartbeats of all others wait. */
const TURN_IDLE_MS = 3000;

/**
 * The lookups of one turn of the event loop share a statement. None joins a statement that is under way, and nothing
 * is cached, so each sees every commit that ended before it was made.
 */
const BATCHING = { cache: false, maxBatchSize: 256, batchScheduleFn: setImmediate };

export interface StoreSettings {
  readonly isReadOnly: boolean;
  readonly partitionHeights: number;
  readonly maxLogWeight: number | undefined;
}

/** The PostgreSQL back end. Each call borrows a connection, and lookups that arrive together share one statement. */
export class PostgresStore implements StoreBackend {
  readonly isReadOnly: boolean;
  private readonly committer: Committer;
  private readonly calls = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;
  private readonly summaries = { number: this.finder(findSummaries), id: this.finder(findSummaries) };
  private readonly blocks = { number: this.finder(findBlocks), id: this.finder(findBlocks) };
  private readonly entries = { number: this.finder(findEntries), id: this.finder(findEntries) };
  private readonly state = new DataLoader(async (requests: readonly 'state'[]): Promise<State[]> => {
    const state = await this.database.read('lookup', (session) => this.states.read(session));
    return requests.map(() => state);
  }, BATCHING);

  readonly cluster: ClusterStore = {
    snapshot: <Status>() =>
      this.read('cluster', async (session) => {
        // Members are read last, so that whoever has made this commit is always among them.
        const { commit, coverage, chain } = await this.states.read(session);
        return { version: commit.tag, coverage, chain, members: await readMembers<Status>(session) };
      }),
    updateMember: (id, decide) =>
      this.write(() =>
        this.database.write('cluster', TURN_IDLE_MS, (session) => updateMember(session, id, decide)),
      ),
  };

  constructor(
    private readonly database: Database,
    private readonly states: StateReader,
    private readonly settings: StoreSettings,
  ) {
    this.isReadOnly = settings.isReadOnly;
    this.committer = new Committer(database, states, settings.maxLogWeight);
  }

  summary(block: BlockRef): Promise<BlockSummary | undefined> {
    return this.summaries[typeof block === 'number' ? 'number' : 'id'](block);
  }

  summaryFrom(height: number): Promise<BlockSummary | undefined> {
    return this.readForStreams((snapshot) => snapshot.summaryFrom(height));
  }

  block(block: BlockRef, maxBytes?: number): Promise<BlockRecord | undefined> {
    const read = this.blocks[typeof block === 'number' ? 'number' : 'id'];
    if (maxBytes !== undefined) return read({ block, maxBytes });
    return read({ block, maxBytes: PAGE_BYTES }).catch((error: unknown) => {
      if (!(error instanceof ReadTooLarge)) throw error;
      return this.blockInPages(block);
    });
  }

  find(block: BlockRef, transaction: TransactionRef, maxBytes?: number): Promise<BlockAndEntry | undefined> {
    return this.entries[typeof block === 'number' ? 'number' : 'id']({ block, transaction, maxBytes });
  }

  failuresOf(
    transactionId: Id,
    page: { limit: number; after?: Position },
    maxBytes?: number,
  ): Promise<Failure[]> {
    return this.read('lookup', (session) => findFailuresOf(session, transactionId, page, maxBytes));
  }

  readForSearch<T>(use: (snapshot: SearchSnapshot) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.snapshot('search', (session, state) =>
      use(new PostgresSearchSnapshot(session, state, () => this.checkOpen(signal))),
    );
  }

  readForStreams<T>(use: (snapshot: StreamSnapshot) => Promise<T>): Promise<T> {
    return this.snapshot('stream', (session, state) =>
      use(new PostgresStreamSnapshot(session, state, () => this.checkOpen())),
    );
  }

  async waitingAlerts(limit: number): Promise<string[]> {
    const statement = sql`select id from alerts order by id limit ${limit}`;
    return (await this.read('lookup', (session) => session.rows<Alert>(statement))).map(({ id }) => id);
  }

  async alert(id: string): Promise<Alert | undefined> {
    return (
      await this.read('lookup', (session) => session.rows<Alert>(sql`select * from alerts where id = ${id}`))
    )[0];
  }

  async metadata(): Promise<Metadata> {
    return (await this.call(() => this.state.load('state'))).metadata;
  }

  async coverage(): Promise<Coverage> {
    return (await this.call(() => this.state.load('state'))).coverage;
  }

  async chain(): Promise<Chain | undefined> {
    return (await this.call(() => this.state.load('state'))).chain;
  }

  commit(command: Command): Promise<CommitResult> {
    return this.write(() => this.committer.commit(command));
  }

  indexMore(): Promise<boolean> {
    return this.write(() => this.committer.indexMore());
  }

  async bytesOnDisk(): Promise<DiskUse> {
    return diskUseOf(await this.use(), this.committer.mayLockTables);
  }

  partitions(): Promise<Partition[]> {
    return this.read('lookup', (session) => readPartitions(session, this.settings.partitionHeights));
  }

  weightOf(heights: HeightRange): Promise<number> {
    return this.read('search', (session) => weightOf(session, this.settings.partitionHeights, heights));
  }

  async compact(signal: AbortSignal): Promise<number> {
    for (const { heights, isWorthRewriting } of await this.use())
      if (isWorthRewriting && !signal.aborted) await this.write(() => this.committer.shrink(heights.from));
    await this.write(() => this.committer.deleteUnusedBuckets());
    return diskUseOf(await this.use(), false).total;
  }

  close(): Promise<void> {
    return (this.closing ??= Promise.allSettled(this.calls).then(() => this.database.close()));
  }

  private use(): Promise<PartitionUse[]> {
    return this.read('lookup', (session) => readUse(session, this.settings.partitionHeights));
  }

  private finder<Request, Value>(
    find: (session: Session, requests: readonly Request[]) => Promise<Found<Value>[]>,
  ): (request: Request) => Promise<Value | undefined> {
    const loader = new DataLoader(
      (requests: readonly Request[]) => this.database.read('lookup', (session) => find(session, requests)),
      BATCHING,
    );
    return async (request) => {
      for (let isRepeat = false; ; isRepeat = true) {
        const found = await this.call(() => loader.load(request));
        try {
          return found();
        } catch (error) {
          if (!(error instanceof CorruptionError)) throw error;
          // The read is repeated once: a statement that was planned just before a partition was added sees later
          // commits, but not their rows.
          if (isRepeat) throw damaged(this.database.label, error);
        }
      }
    };
  }

  /** Reads a large block page by page. As a single row, it would take several times its size in the driver. */
  private blockInPages(block: BlockRef): Promise<BlockRecord | undefined> {
    return this.snapshot('lookup', async (session, { coverage }) => {
      const height = (await findSummaries(session, [block]))[0]?.()?.height;
      if (height === undefined) return undefined;
      const blocks = new RangeReader(session, coverage).blocks({ from: height, to: height });
      return (await blocks.next()).value as BlockRecord | undefined;
    });
  }

  private read<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    return this.call(() => this.database.read(purpose, work));
  }

  private snapshot<T>(purpose: Purpose, work: (session: Session, state: State) => Promise<T>): Promise<T> {
    return this.call(() =>
      this.database.snapshot(purpose, async (session) => work(session, await this.states.read(session))),
    );
  }

  private async write<T>(work: () => Promise<T>): Promise<T> {
    if (this.isReadOnly) throw new TxErrorsError('not_enabled', 'the store is open for reading only');
    return this.call(work);
  }

  /** Tracks a call, so that `close` can wait for it. */
  private async call<T>(work: () => Promise<T>): Promise<T> {
    this.checkOpen();
    const call = work();
    this.calls.add(call);
    return call.finally(() => this.calls.delete(call));
  }

  private checkOpen(signal?: AbortSignal): void {
    if (signal?.aborted) throw publicRefusal('unavailable', 'the query was withdrawn');
    if (this.closing) throw new TxErrorsError('unavailable', `the store in ${this.database.label} is closed`);
  }
}
