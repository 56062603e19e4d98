import type { Client, QueryResult, QueryResultRow } from 'pg';
import { TxErrorsError } from '../../base/errors.js';
import { databaseError } from './errors.js';
import type { Sql } from './sql.js';

/** A statement may take any time, but after each such span the server must show that it is still there. */
const SILENCE_MS = 3000;

export interface SessionSettings {
  readonly label: string;
  readonly isWrite: boolean;
  /** Resolves with whether the server still has this connection. */
  readonly isAlive: () => Promise<boolean>;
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
    this.#lastTurn = result.catch(() => undefined);
    return result;
  }

  #watch(): () => void {
    let isWaiting = true;
    const timer = setTimeout(() => {
      void this.#settings.isAlive().then((isAlive) => {
        if (isWaiting && isAlive) timer.refresh();
        else if (isWaiting) this.#client.connection.stream.destroy(new Error('it has stopped answering'));
      });
    }, SILENCE_MS);
    return () => {
      isWaiting = false;
      clearTimeout(timer);
    };
  }
}
