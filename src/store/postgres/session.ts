import type { QueryResult, QueryResultRow } from 'pg';
import { ignoreError, TxErrorsError } from '../../base/errors.js';
import { ConnectionRefused, databaseError, hasState, STATE } from './errors.js';
import { POOLER_WAIT_MS, socketOf, type Connection } from './pool.js';
import type { Sql } from './sql.js';

/** A statement may take any time, but at this interval the server must show that it is still working on it. */
const SILENCE_MS = 3000;
const NO_BEGIN = 'it does not answer, or its pooler has no server connection to give';

/** What the server says of a connection. It is `gone` also if the server does not answer. */
export type SessionState = 'busy' | 'idle' | 'gone';

export interface SessionSettings {
  readonly label: string;
  readonly isWrite: boolean;
  /** The statements that begin a transaction and make its settings. */
  readonly begin: string;
  readonly askServer: (processId: number | undefined) => Promise<SessionState>;
}

/** One connection, lent for one piece of work. Its statements take turns, and after one fails all later ones do. */
export class Session {
  /** Once this is set, the connection cannot be lent again. */
  failure: TxErrorsError | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #hasEnded = false;
  #isInTransaction = false;
  /** The server's process that a pooler has given to the present transaction. */
  #processId: number | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly settings: SessionSettings,
  ) {
    connection.client.on('error', this.#noteFailure);
  }

  /** Runs all statements of `work` in one transaction. Outside of this, each statement has its own. */
  async transaction<T>(work: (session: Session) => Promise<T>): Promise<T> {
    await this.#inTurn(() => this.#begin());
    this.#isInTransaction = true;
    const end = (text: string): Promise<unknown> => {
      const ended = this.#inTurn(() => this.connection.client.query({ text }));
      // A statement that came later would run without the transaction's settings.
      this.#hasEnded = true;
      return ended;
    };
    const result = await work(this).catch(async (error: unknown) => {
      // If the rollback fails, the connection is closed, which also ends the transaction.
      await end('rollback').catch(ignoreError);
      throw error;
    });
    await end('commit');
    return result;
  }

  /** A statement with a `name` is prepared, unless a pooler is in between. Its text must therefore never differ. */
  async rows<Row extends QueryResultRow>(statement: Sql, name?: string): Promise<Row[]> {
    const { client, ownProcessId } = this.connection;
    const query = { ...statement.render(), name: ownProcessId === undefined ? undefined : name };
    const { rows } = await this.#inTurn(async () => {
      if (this.#isInTransaction) return client.query<Row>(query);
      // The three statements travel together, so they cost one round trip.
      const socket = socketOf(this.connection);
      socket.cork();
      const answers = [this.#begin(), client.query<Row>(query), client.query('commit')] as const;
      socket.uncork();
      return (await Promise.all(answers))[1];
    });
    return rows;
  }

  /** Runs a statement that always gives one row. */
  async row<Row extends QueryResultRow>(statement: Sql, name?: string): Promise<Row> {
    const [row] = await this.rows<Row>(statement, name);
    if (!row) throw new Error('a statement gave no row');
    return row;
  }

  /** The text may hold several statements if it has no parameters. */
  async run(statement: Sql): Promise<void> {
    await this.rows(statement);
  }

  /** Waits for the statements under way, and refuses later ones. */
  async end(): Promise<void> {
    this.#hasEnded = true;
    await this.#lastTurn;
    this.connection.client.off('error', this.#noteFailure);
  }

  async #begin(): Promise<void> {
    const { client, ownProcessId } = this.connection;
    this.#processId = undefined;
    const text = this.settings.begin + (ownProcessId === undefined ? '; select pg_backend_pid() as id' : '');
    // Until this is answered, a wait in a pooler's queue looks the same as a dead connection.
    const giveUp = (): void => void socketOf(this.connection).destroy(new Error(NO_BEGIN));
    const timer = setTimeout(giveUp, POOLER_WAIT_MS);
    try {
      // Several statements give a result each.
      const results = (await client.query(text)) as unknown as QueryResult<{ id?: number }>[];
      this.#processId = results.at(-1)?.rows[0]?.id;
    } catch (error) {
      // A pooler refuses a server connection at this point, and each pooler has its own codes for that.
      if (!hasState(error, STATE.noTable) && !hasState(error, STATE.noRights))
        this.failure ??= new ConnectionRefused(this.settings.label, error);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  readonly #noteFailure = (error: unknown): TxErrorsError =>
    (this.failure ??= databaseError(this.settings.label, error, this.settings.isWrite));

  #inTurn<T>(send: () => Promise<T>): Promise<T> {
    if (this.#hasEnded) return Promise.reject(new TxErrorsError('unavailable', 'the query has ended'));
    const result = this.#lastTurn.then(async () => {
      if (this.failure) throw this.failure;
      const stopWatching = this.#watch();
      try {
        return await send();
      } catch (error) {
        throw this.#noteFailure(error);
      } finally {
        stopWatching();
      }
    });
    // The failure reaches the caller through `result`.
    this.#lastTurn = result.catch(ignoreError);
    return result;
  }

  #watch(): () => void {
    const socket = socketOf(this.connection);
    let isWaiting = true;
    let { bytesRead } = socket;
    const timer = setTimeout(() => {
      void this.settings.askServer(this.connection.ownProcessId ?? this.#processId).then((state) => {
        if (!isWaiting) return;
        // If the server is idle and no bytes are moving, the statement or its answer was lost.
        const isMoving = socket.bytesRead > bytesRead || socket.writableLength > 0;
        ({ bytesRead } = socket);
        if (state === 'busy' || (state === 'idle' && isMoving)) timer.refresh();
        else socket.destroy(new Error('it has stopped answering'));
      });
    }, SILENCE_MS);
    return () => {
      isWaiting = false;
      clearTimeout(timer);
    };
  }
}
