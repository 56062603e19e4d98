import type { QueryResult, QueryResultRow } from 'pg';
import { ignoreError, TxErrorsError } from '../../base/errors.js';
import { ConnectionRefused, databaseError, hasState, STATE } from './errors.js';
import { POOLER_WAIT_MS, socketOf, type Connection } from './pool.js';
import type { Sql } from './sql.js';

/** A statement may take any time, but after each such span the server must show that it is still there. */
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

/** One connection, lent for one piece of work. Statements take turns, and after one fails all do. */
export class Session {
  /** Why the connection cannot be lent again, if it cannot. */
  failure: TxErrorsError | undefined;
  readonly #connection: Connection;
  readonly #settings: SessionSettings;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #hasEnded = false;
  #isInTransaction = false;
  /** The server's process that a pooler has given to the present transaction. */
  #processId: number | undefined;

  constructor(connection: Connection, settings: SessionSettings) {
    this.#connection = connection;
    this.#settings = settings;
    connection.client.on('error', this.#noteFailure);
  }

  /** Makes one transaction of all statements of `work`. Otherwise each has its own. */
  async transaction<T>(work: (session: Session) => Promise<T>): Promise<T> {
    await this.#inTurn(() => this.#begin());
    this.#isInTransaction = true;
    const end = (text: string): Promise<unknown> => {
      const ended = this.#inTurn(() => this.#connection.client.query({ text }));
      // A statement that came later would run without the transaction's settings.
      this.#hasEnded = true;
      return ended;
    };
    const result = await work(this).catch(async (error: unknown) => {
      // A session that has failed is closed instead, to the same effect.
      await end('rollback').catch(ignoreError);
      throw error;
    });
    await end('commit');
    return result;
  }

  /** A statement with a `name` keeps its plan where the server's process is ours alone, so its text must never differ. */
  async rows<Row extends QueryResultRow>(statement: Sql, name?: string): Promise<Row[]> {
    const { client, ownProcessId } = this.#connection;
    const query = { ...statement.render(), name: ownProcessId === undefined ? undefined : name };
    const { rows } = await this.#inTurn(async () => {
      if (this.#isInTransaction) return client.query<Row>(query);
      // The three travel together, so they cost one round trip.
      const socket = socketOf(this.#connection);
      socket.cork();
      const answers = [this.#begin(), client.query<Row>(query), client.query('commit')] as const;
      socket.uncork();
      return (await Promise.all(answers))[1];
    });
    return rows;
  }

  /** For a statement that always gives one row. */
  async row<Row extends QueryResultRow>(statement: Sql, name?: string): Promise<Row> {
    const [row] = await this.rows<Row>(statement, name);
    if (!row) throw new Error('a statement gave no row');
    return row;
  }

  /** Without parameters, it may be several statements. */
  async run(statement: Sql): Promise<void> {
    await this.rows(statement);
  }

  /** Waits for the statements under way, and refuses later ones. */
  async end(): Promise<void> {
    this.#hasEnded = true;
    await this.#lastTurn;
    this.#connection.client.off('error', this.#noteFailure);
  }

  async #begin(): Promise<void> {
    const { client, ownProcessId } = this.#connection;
    this.#processId = undefined;
    const text = this.#settings.begin + (ownProcessId === undefined ? '; select pg_backend_pid() as id' : '');
    // Until the answer comes, nobody may be able to say whether a pooler has queued this or the line is dead.
    const giveUp = (): void => void socketOf(this.#connection).destroy(new Error(NO_BEGIN));
    const timer = setTimeout(giveUp, POOLER_WAIT_MS);
    try {
      // Several statements give a result each.
      const results = (await client.query(text)) as unknown as QueryResult<{ id?: number }>[];
      this.#processId = results.at(-1)?.rows[0]?.id;
    } catch (error) {
      // This is where a pooler refuses a server connection, and each has its own codes for that.
      if (!hasState(error, STATE.noTable) && !hasState(error, STATE.noRights))
        this.failure ??= new ConnectionRefused(this.#settings.label, error);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  readonly #noteFailure = (error: unknown): TxErrorsError =>
    (this.failure ??= databaseError(this.#settings.label, error, this.#settings.isWrite));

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
    const socket = socketOf(this.#connection);
    let isWaiting = true;
    let { bytesRead } = socket;
    const timer = setTimeout(() => {
      void this.#settings.askServer(this.#connection.ownProcessId ?? this.#processId).then((standing) => {
        if (!isWaiting) return;
        // An idle server has either not got the statement, or its answer is lost, unless one is still on its way.
        const isMoving = socket.bytesRead > bytesRead || socket.writableLength > 0;
        ({ bytesRead } = socket);
        if (standing === 'busy' || (standing === 'idle' && isMoving)) timer.refresh();
        else socket.destroy(new Error('it has stopped answering'));
      });
    }, SILENCE_MS);
    return () => {
      isWaiting = false;
      clearTimeout(timer);
    };
  }
}
