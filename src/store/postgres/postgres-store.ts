import DataLoader from 'dataloader';
import { publicRefusal, TxErrorsError } from '../../base/errors.js';
import type { BlockRef } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import type { Alert } from '../new-groups.js';
import { PAGE_BYTES, ReadTooLarge } from '../sizes.js';
import type { StoreBackend } from '../store.js';
import type { Committer } from './committer.js';
import type { Database, Purpose } from './database.js';
import { damaged } from './errors.js';
import { readMembers, updateMember } from './members.js';
import { readPartitions } from './partitions.js';
import { findBlocks, findEntries, findFailuresOf, findSummaries, type Found } from './point-reads.js';
import { RangeReader } from './range-reads.js';
import { forgetUnusedBuckets } from './search-index/rebuild.js';
import { PostgresSearchSnapshot } from './search-index/snapshot.js';
import type { Session } from './session.js';
import { diskUseOf, readUse, weightOf } from './space.js';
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

/** The PostgreSQL back end. Each call borrows a connection. Without a `committer`, the store is read-only. */
export function postgresStore(database: Database, states: StateReader, committer?: Committer): StoreBackend {
  const calls = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  function checkOpen(signal?: AbortSignal): void {
    if (signal?.aborted) throw publicRefusal('unavailable', 'the query was withdrawn');
    if (closing) throw new TxErrorsError('unavailable', `the store in ${database.label} is closed`);
  }

  /** Tracks a call, so that `close` can wait for it. */
  async function call<T>(work: () => Promise<T>): Promise<T> {
    checkOpen();
    const running = work();
    calls.add(running);
    return running.finally(() => calls.delete(running));
  }

  function read<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    return call(() => database.read(purpose, work));
  }

  function snapshot<T>(purpose: Purpose, work: (session: Session, state: State) => Promise<T>): Promise<T> {
    return call(() =>
      database.snapshot(purpose, async (session) => work(session, await states.read(session))),
    );
  }

  async function write<T>(work: (committer: Committer) => Promise<T>): Promise<T> {
    if (!committer) throw new TxErrorsError('not_enabled', 'the store is open for reading only');
    return call(() => work(committer));
  }

  const stateLoader = new DataLoader(async (requests: readonly 'state'[]) => {
    const state = await database.read('lookup', (session) => states.read(session));
    return requests.map(() => state);
  }, BATCHING);
  const latestState = (): Promise<State> => call(() => stateLoader.load('state'));
  const [summaries, blocks, entries] = [
    batched(database, findSummaries),
    batched(database, findBlocks),
    batched(database, findEntries),
  ];

  return {
    isReadOnly: !committer,
    summary: (block) => call(() => summaries(block, block)),
    summaryFrom: (height) =>
      snapshot('stream', (session, { coverage }) => new RangeReader(session, coverage).summaryFrom(height)),
    block: (block, maxBytes) =>
      call(() => blocks(block, { block, maxBytes: maxBytes ?? PAGE_BYTES })).catch((error: unknown) => {
        if (maxBytes !== undefined || !(error instanceof ReadTooLarge)) throw error;
        return snapshot('lookup', (session, state) => blockInPages(session, state, block));
      }),
    find: (block, transaction, maxBytes) => call(() => entries(block, { block, transaction, maxBytes })),
    failuresOf: (id, page, maxBytes) =>
      read('lookup', (session) => findFailuresOf(session, id, page, maxBytes)),
    readForSearch: (use, signal) =>
      snapshot('search', (session, state) =>
        use(new PostgresSearchSnapshot(session, state, () => checkOpen(signal))),
      ),
    readForStreams: (use) =>
      snapshot('stream', (session, state) => use(new PostgresStreamSnapshot(session, state, checkOpen))),
    async waitingAlerts(limit) {
      const statement = sql`select id from alerts order by id limit ${limit}`;
      return (await read('lookup', (session) => session.rows<Alert>(statement))).map(({ id }) => id);
    },
    alert: async (id) =>
      (await read('lookup', (session) => session.rows<Alert>(sql`select * from alerts where id = ${id}`)))[0],
    metadata: async () => (await latestState()).metadata,
    coverage: async () => (await latestState()).coverage,
    chain: async () => (await latestState()).chain,
    commit: (command) => write((committer) => committer.commit(command)),
    indexMore: () => write((committer) => committer.indexMore()),
    bytesOnDisk: async () => diskUseOf(await read('lookup', readUse), committer?.mayLockTables ?? true),
    partitions: () => read('lookup', readPartitions),
    weightOf: (heights) => read('search', (session) => weightOf(session, heights)),
    async compact(signal) {
      for (const { heights, isWorthRewriting } of await read('lookup', readUse))
        if (isWorthRewriting && !signal.aborted) await write((committer) => committer.shrink(heights.from));
      await write((committer) => committer.locked(forgetUnusedBuckets));
      return diskUseOf(await read('lookup', readUse), false).total;
    },
    close: () => (closing ??= Promise.allSettled(calls).then(() => database.close())),
    cluster: {
      snapshot: <Status>() =>
        read('cluster', async (session) => {
          // Members are read last, so that whoever has made this commit is always among them.
          const { commit, coverage, chain } = await states.read(session);
          return { version: commit.tag, coverage, chain, members: await readMembers<Status>(session) };
        }),
      updateMember: (id, decide) =>
        write(() => database.write('cluster', TURN_IDLE_MS, (session) => updateMember(session, id, decide))),
    },
  };
}

/** Makes the requests that arrive together share one statement for blocks by height, and one for blocks by id. */
function batched<Request, Value>(
  database: Database,
  find: (session: Session, requests: readonly Request[]) => Promise<Found<Value>[]>,
): (block: BlockRef, request: Request) => Promise<Value | undefined> {
  const load = (requests: readonly Request[]): Promise<Found<Value>[]> =>
    database.read('lookup', (session) => find(session, requests));
  const [byHeight, byId] = [new DataLoader(load, BATCHING), new DataLoader(load, BATCHING)];
  return async (block, request) => {
    for (let isRepeat = false; ; isRepeat = true) {
      const found = await (typeof block === 'number' ? byHeight : byId).load(request);
      try {
        return found();
      } catch (error) {
        if (!(error instanceof CorruptionError)) throw error;
        // The read is repeated once: a statement that was planned just before a partition was added sees later
        // commits, but not their rows.
        if (isRepeat) throw damaged(database.label, error);
      }
    }
  };
}

/** Reads a large block page by page. As a single row, it would take several times its size in the driver. */
async function blockInPages(
  session: Session,
  state: State,
  block: BlockRef,
): Promise<BlockRecord | undefined> {
  const height = (await findSummaries(session, [block]))[0]?.()?.height;
  if (height === undefined) return undefined;
  const blocks = new RangeReader(session, state.coverage).blocks({ from: height, to: height });
  return (await blocks.next()).value as BlockRecord | undefined;
}
