import type { Socket } from 'node:net';
import type { Client, QueryResult, QueryResultRow } from 'pg';
import { ignoreError, TxErrorsError } from '../../base/errors.js';
import { databaseError } from './errors.js';
import type { Sql } from './sql.js';

/** A statement may take any time, but after each such span the server must show that it is still there. */
const SILENCE_MS = 3000;

/** What the server says of a connection. It is `gone` also if the server does not answer. */
export type Standing = 'busy' | 'idle' | 'gone';

export interface SessionSettings {
  readonly label: string;
  readonly isWrite: boolean;
  readonly askServer: () => Promise<Standing>;
}

/** One connection, lent for one piece of work. Statements take turns, and after one fails all do. */
export class Session {
  /** Why the connection cannot be lent again, if it cannot. */
  failure: TxErrorsError | undefined;
  readonly #client: Client;
  readonly #settings: SessionSettings;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #hasEnded = false;

  constructor(client: Client, settings: SessionSettings) {
    this.#client = client;
    this.#settings = settings;
    client.on('error', this.#noteFailure);
  }

  /** A statement with a `name` is planned once for each connection, so its text must never differ. */
  async rows<Row extends QueryResultRow>(statement: Sql, name?: string): Promise<Row[]> {
    const query = { ...statement.render(), name };
    return (await this.#inTurn(() => this.#client.query<Row>(query))).rows;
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
    this.#client.off('error', this.#noteFailure);
  }

  readonly #noteFailure = (error: unknown): TxErrorsError =>
    (this.failure ??= databaseError(this.#settings.label, error, this.#settings.isWrite));

  #inTurn<Row extends QueryResultRow>(send: () => Promise<QueryResult<Row>>): Promise<QueryResult<Row>> {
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
    const socket = this.#client.connection.stream as Socket;
    let isWaiting = true;
    let { bytesRead } = socket;
    const timer = setTimeout(() => {
      void this.#settings.askServer().then((standing) => {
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
