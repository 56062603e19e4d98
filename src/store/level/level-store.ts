import pLimit from 'p-limit';
import { ignoreError, messageOf, publicRefusal, TxErrorsError } from '../../base/errors.js';
import { hull, type HeightRange } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { BlockRef, Id, TransactionRef, Position } from '../../model/ids.js';
import type { BlockRecord, BlockSummary, Failure } from '../../model/records.js';
import type { Metadata, Command, CommitResult, Partition } from '../commands.js';
import { triedHeights, type Coverage } from '../coverage.js';
import type { Alert } from '../new-groups.js';
import type { SearchSnapshot } from '../search-snapshot.js';
import type { DiskUse, BlockAndEntry, StoreBackend } from '../store.js';
import type { StreamSnapshot } from '../stream-snapshot.js';
import { writeDurably } from './batch.js';
import { connect } from './connect.js';
import { readError, writeFailed } from './errors.js';
import { testWrite } from './folder.js';
import { stageCommit, type Plan } from './plan.js';
import { keepReceipt } from './receipts.js';
import { planIndexStep } from './search-index/rebuild.js';
import { LevelSearchSnapshot } from './search-index/snapshot.js';
import {
  diskUse,
  bytesOfHeights,
  bytesOfTables,
  compactionSlices,
  flush,
  planCompaction,
  planGarbageGone,
} from './space.js';
import type { State } from './state.js';
import { LevelStreamSnapshot } from './stream-snapshot.js';
import { View } from './view.js';

/**
 * `tainted`: a batch failed. The log may end in half a record, and recovery would drop whatever
 * followed it, so the database may be read but not written.
 * `offline`: it is closed in order to be reopened.
 */
type Health = 'sound' | 'tainted' | 'offline';

/** The LevelDB back end. It runs one commit at a time, and serves reads from a snapshot of the latest one. */
export class LevelStore implements StoreBackend {
  readonly #folder: string;
  readonly #unlockInProcess: () => void;
  readonly #maxBytes: number | undefined;
  readonly #releasing = new Set<Promise<unknown>>();
  /** Commits and closing take turns. */
  readonly #inTurn = pLimit(1);
  #view: View;
  #health: Health = 'sound';
  #reopening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(folder: string, view: View, unlockInProcess: () => void, maxBytes?: number) {
    this.#maxBytes = maxBytes;
    this.#folder = folder;
    this.#view = view;
    this.#unlockInProcess = unlockInProcess;
  }

  summary(block: BlockRef): Promise<BlockSummary | undefined> {
    return this.#read((view) => view.summary(block));
  }

  summaryFrom(height: number): Promise<BlockSummary | undefined> {
    return this.#read((view) => view.hold(view.summaryFrom(height)));
  }

  block(block: BlockRef, maxBytes?: number): Promise<BlockRecord | undefined> {
    return this.#read((view) => view.block(block, maxBytes));
  }

  find(block: BlockRef, transaction: TransactionRef, maxBytes?: number): Promise<BlockAndEntry | undefined> {
    return this.#read((view) => view.find(block, transaction, maxBytes));
  }

  failuresOf(
    transactionId: Id,
    page: { limit: number; after?: Position },
    maxBytes?: number,
  ): Promise<Failure[]> {
    return this.#read((view) => view.hold(view.failuresOf(transactionId, page.limit, page.after, maxBytes)));
  }

  readForSearch<T>(use: (snapshot: SearchSnapshot) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#read((view) => view.hold(use(new LevelSearchSnapshot(view, () => this.#checkOpen(signal)))));
  }

  readForStreams<T>(use: (snapshot: StreamSnapshot) => Promise<T>): Promise<T> {
    return this.#read((view) => view.hold(use(new LevelStreamSnapshot(view, () => this.#checkOpen()))));
  }

  waitingAlerts(limit: number): Promise<string[]> {
    return this.#read((view) => view.hold(view.waitingAlerts(limit)));
  }

  alert(id: string): Promise<Alert | undefined> {
    return this.#read((view) => view.alert(id));
  }

  metadata(): Promise<Metadata> {
    return this.#recall((state) => state.metadata);
  }

  coverage(): Promise<Coverage> {
    return this.#recall((state) => state.coverage);
  }

  chain(): Promise<Chain | undefined> {
    return this.#recall((state) => state.chain);
  }

  async commit(command: Command): Promise<CommitResult> {
    return (await this.#writeInTurn((view) => stageCommit(view, command))).result;
  }

  async indexMore(): Promise<boolean> {
    if (this.#view.state.unindexedUpTo !== undefined) await this.#writeInTurn(planIndexStep);
    return this.#view.state.unindexedUpTo !== undefined;
  }

  async bytesOnDisk(): Promise<DiskUse> {
    return diskUse(this.#folder, await this.#recall((state) => state));
  }

  partitions(): Promise<Partition[]> {
    return this.#recall(() => []);
  }

  weightOf(heights: HeightRange): Promise<number> {
    return this.#read((view) => view.hold(bytesOfHeights(view.db, heights)));
  }

  async compact(signal: AbortSignal): Promise<number> {
    const { total, garbage } = await this.bytesOnDisk();
    await this.#read(({ db }) => flush(db));
    await this.#writeInTurn(planCompaction);
    const { db: compacted } = this.#view;
    // Old snapshots must be released first, because LevelDB keeps whatever they can still see.
    await Promise.all(this.#releasing);
    const heights = hull(triedHeights(await this.coverage())) ?? { from: 0, to: 0 };
    for (const [start, end] of compactionSlices(total, heights)) {
      if (signal.aborted) return total;
      await this.#read(({ db }) => db.compactRange(start, end));
    }
    await this.#writeInTurn((view) => {
      // LevelDB reports a failed compaction only by failing the next write. That may have been another commit, after
      // which the database was reopened.
      if (view.db !== compacted) throw writeFailed(this.#folder, 'a compaction was cut short');
      return planGarbageGone(view, garbage);
    });
    // A replaced table that a query was still reading is deleted only by the next flush.
    await Promise.all(this.#releasing);
    await this.#read(({ db }) => flush(db));
    return this.#read((view) => view.hold(bytesOfTables(view.db)));
  }

  close(): Promise<void> {
    this.#closing ??= this.#inTurn(async () => {
      await this.#disconnect();
      this.#unlockInProcess();
    });
    return this.#closing;
  }

  #checkOpen(signal?: AbortSignal): void {
    if (signal?.aborted) throw publicRefusal('unavailable', 'the query was withdrawn');
    if (this.#closing) throw this.#closedError();
    if (this.#health === 'offline')
      throw publicRefusal('unavailable', 'the store is being reopened; ask again');
  }

  #closedError(): TxErrorsError {
    return new TxErrorsError('unavailable', `the store in ${this.#folder} is closed`);
  }

  /** Answers from memory, so it works while the database is offline. */
  #recall<T>(pick: (state: State) => T): Promise<T> {
    return this.#closing ? Promise.reject(this.#closedError()) : Promise.resolve(pick(this.#view.state));
  }

  async #read<T>(read: (view: View) => T | Promise<T>): Promise<T> {
    while (!this.#closing && this.#health === 'offline') await this.#reopenForRead();
    if (this.#closing) throw this.#closedError();
    try {
      return await read(this.#view);
    } catch (error) {
      throw readError(this.#folder, error);
    }
  }

  async #reopenForRead(): Promise<void> {
    try {
      await this.#reopen();
    } catch (cause) {
      const message = `the store in ${this.#folder} could not be reopened after a failed write`;
      throw new TxErrorsError('unavailable', `${message}: ${messageOf(cause)}`, { cause });
    }
  }

  #writeInTurn<P extends Plan>(makePlan: (view: View) => P | Promise<P>): Promise<P> {
    return this.#closing ? Promise.reject(this.#closedError()) : this.#inTurn(() => this.#write(makePlan));
  }

  async #write<P extends Plan>(makePlan: (view: View) => P | Promise<P>): Promise<P> {
    try {
      if (this.#health !== 'sound') await this.#reopen();
    } catch (error) {
      throw writeFailed(this.#folder, error);
    }
    const view = this.#view;
    let plan: P;
    try {
      view.guard.checkWritable();
      plan = await makePlan(view);
    } catch (error) {
      throw readError(this.#folder, error);
    }
    if (plan.operations.length === 0) return plan;
    try {
      await writeDurably(view.db, plan.operations);
    } catch (error) {
      this.#health = 'tainted';
      throw writeFailed(this.#folder, error);
    }
    this.#view = new View(view.db, view.guard, plan.applied());
    // A long query may still be reading the old view, and commits do not wait for it.
    const releasing: Promise<unknown> = view.release().finally(() => this.#releasing.delete(releasing));
    this.#releasing.add(releasing);
    if (plan.outlived) void Promise.allSettled(this.#releasing).then(plan.outlived);
    if (plan.receipt) await keepReceipt(this.#folder, plan.receipt);
    return plan;
  }

  /** Concurrent callers share one attempt. */
  #reopen(): Promise<void> {
    this.#reopening ??= this.#reconnect().finally(() => (this.#reopening = undefined));
    return this.#reopening;
  }

  async #reconnect(): Promise<void> {
    // Opening needs to write. On a full disk the database must stay open, or it could not even be read.
    await testWrite(this.#folder);
    this.#health = 'offline';
    await this.#closeDatabase();
    this.#view = await connect(this.#folder, { create: false, maxBytes: this.#maxBytes });
    this.#health = 'sound';
  }

  async #disconnect(): Promise<void> {
    // A failed attempt is reported to those who asked for it.
    await this.#reopening?.catch(ignoreError);
    await this.#closeDatabase();
  }

  async #closeDatabase(): Promise<void> {
    this.#view.guard.stop();
    await Promise.all([...this.#releasing, this.#view.release()]);
    await this.#view.db.close();
  }
}
