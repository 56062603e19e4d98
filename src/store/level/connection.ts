import pLimit from 'p-limit';
import { ignoreError, messageOf, publicRefusal, TxErrorsError } from '../../base/errors.js';
import { writeDurably } from './batch.js';
import { connect } from './connect.js';
import { readError, writeFailed } from './errors.js';
import { testWrite } from './folder.js';
import type { Plan } from './plan.js';
import { keepReceipt } from './receipts.js';
import { View } from './view.js';

/**
 * `tainted`: a batch failed. The log may end in half a record, and recovery would drop whatever
 * followed it, so the database may be read but not written.
 * `offline`: it is closed in order to be reopened.
 */
type Health = 'sound' | 'tainted' | 'offline';

/** An open database. It writes one batch at a time, serves reads from the latest view, and reopens after a failure. */
export class Connection {
  /** The releases of earlier views, which long queries may still be reading. */
  readonly releasing = new Set<Promise<unknown>>();
  /** Writes and closing take turns. */
  readonly #inTurn = pLimit(1);
  #health: Health = 'sound';
  #reopening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    readonly folder: string,
    private view: View,
    private readonly unlockInProcess: () => void,
    private readonly maxBytes?: number,
  ) {}

  /** The state of the latest view is in memory, so it can be used while the database is offline. */
  get latest(): View {
    if (this.#closing) this.checkOpen();
    return this.view;
  }

  async read<T>(read: (view: View) => T | Promise<T>): Promise<T> {
    while (!this.#closing && this.#health === 'offline')
      await this.#reopen().catch((cause: unknown) => {
        const message = `the store in ${this.folder} could not be reopened after a failed write`;
        throw new TxErrorsError('unavailable', `${message}: ${messageOf(cause)}`, { cause });
      });
    try {
      return await read(this.latest);
    } catch (error) {
      throw readError(this.folder, error);
    }
  }

  /** A long read calls this between its steps. */
  checkOpen(signal?: AbortSignal): void {
    if (signal?.aborted) throw publicRefusal('unavailable', 'the query was withdrawn');
    if (this.#closing) throw new TxErrorsError('unavailable', `the store in ${this.folder} is closed`);
    if (this.#health === 'offline')
      throw publicRefusal('unavailable', 'the store is being reopened; ask again');
  }

  async write<P extends Plan>(makePlan: (view: View) => P | Promise<P>): Promise<P> {
    if (this.#closing) this.checkOpen();
    return this.#inTurn(() => this.#write(makePlan));
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#inTurn(async () => {
      // A failed attempt is reported to those who asked for it.
      await this.#reopening?.catch(ignoreError);
      await this.#closeDatabase();
      this.unlockInProcess();
    }));
  }

  async #write<P extends Plan>(makePlan: (view: View) => P | Promise<P>): Promise<P> {
    try {
      if (this.#health !== 'sound') await this.#reopen();
    } catch (error) {
      throw writeFailed(this.folder, error);
    }
    const view = this.view;
    let plan: P;
    try {
      view.guard.checkWritable();
      plan = await makePlan(view);
    } catch (error) {
      throw readError(this.folder, error);
    }
    if (plan.operations.length === 0) return plan;
    try {
      await writeDurably(view.db, plan.operations);
    } catch (error) {
      this.#health = 'tainted';
      throw writeFailed(this.folder, error);
    }
    this.view = new View(view.db, view.guard, plan.applied());
    // A long query may still be reading the old view, and commits do not wait for it.
    const releasing: Promise<unknown> = view.release().finally(() => this.releasing.delete(releasing));
    this.releasing.add(releasing);
    if (plan.outlived) void Promise.allSettled(this.releasing).then(plan.outlived);
    if (plan.receipt) await keepReceipt(this.folder, plan.receipt);
    return plan;
  }

  /** Concurrent callers share one attempt. */
  #reopen(): Promise<void> {
    this.#reopening ??= this.#reconnect().finally(() => (this.#reopening = undefined));
    return this.#reopening;
  }

  async #reconnect(): Promise<void> {
    // Opening needs to write. On a full disk the database must stay open, or it could not even be read.
    await testWrite(this.folder);
    this.#health = 'offline';
    await this.#closeDatabase();
    this.view = await connect(this.folder, { create: false, maxBytes: this.maxBytes });
    this.#health = 'sound';
  }

  async #closeDatabase(): Promise<void> {
    this.view.guard.stop();
    await Promise.all([...this.releasing, this.view.release()]);
    await this.view.db.close();
  }
}
