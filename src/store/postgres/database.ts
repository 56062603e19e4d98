import pLimit, { type LimitFunction } from 'p-limit';
import { DatabaseError } from 'pg';
import { SingleFlight } from '../../base/concurrency.js';
import type { TxErrorsError } from '../../base/errors.js';
import { DatabaseUnavailableError } from '../cluster-store.js';
import { CorruptionError } from '../corruption.js';
import { DEFAULT_CONNECTIONS, type DatabaseAddress } from './address.js';
import { connect, disconnect } from './connect.js';
import { ConnectionRefused, damaged, hasState, STATE } from './errors.js';
import { Pool } from './pool.js';
import { Session, type SessionSettings, type SessionState } from './session.js';
import { identifier, sql, type Sql } from './sql.js';

export type Purpose = 'lookup' | 'search' | 'stream' | 'commit' | 'cluster';

/** A probe may have to wait in a pooler's queue, behind the very statement that it asks about. */
const PROBE_MS = 120_000;

/**
 * A pooler shares a connection with other programs, so each transaction makes its own settings, and they end with
 * it. `default` undoes what another program has set. Every statement here follows an index, also in a partition
 * so new that it has no statistics.
 */
const SETTINGS = sql`
  set local role to default; set local default_transaction_read_only to default;
  set local statement_timeout = 0; set local lock_timeout = 0;
  set local enable_seqscan = off; set local enable_bitmapscan = off; set local enable_hashjoin = off;
  set local enable_mergejoin = off; set local jit = off; set local plan_cache_mode = force_generic_plan`;

/**
 * A commit is durable whatever the server's default, which a reload can change at any moment. Every value
 * but `off` waits for the local disk, and is kept. So is an operator's choice to make the database read-only.
 */
const WRITE_SETTINGS = sql`
  set local synchronous_commit to default;
  select set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true),
    set_config('transaction_read_only', current_setting('default_transaction_read_only'), true)`;

/** The connections to one store. */
export class Database {
  readonly label: string;
  readonly schema: string;
  readonly #address: DatabaseAddress;
  readonly #pool: Pool;
  readonly #mayProbe: boolean;
  readonly #limits: Record<Purpose, LimitFunction>;
  readonly #reading: SessionSettings;
  readonly #probes = new SingleFlight<'server', (processId: number | undefined) => SessionState>();
  readonly #closed = new AbortController();
  #lastRefusal: TxErrorsError | undefined;

  constructor(address: DatabaseAddress, connections = DEFAULT_CONNECTIONS) {
    ({ label: this.label, schema: this.schema } = this.#address = address);
    // One connection is kept for the probe, unless it is the only one.
    this.#mayProbe = connections > 1;
    const size = Math.max(1, connections - 1);
    this.#pool = new Pool(address, size);
    // Each purpose gets a share of the connections, so that slow searches keep no lookup or heartbeat waiting.
    const share = (part: number): LimitFunction => pLimit(Math.max(1, Math.floor(part * size)));
    this.#limits = {
      lookup: share(1 / 2),
      search: share(4 / 9),
      stream: share(2 / 9),
      commit: pLimit(1),
      cluster: pLimit(2),
    };
    this.#reading = this.#settings(sql`read committed, read only`);
  }

  /**
   * Runs each statement of `work` in its own transaction. The work is repeated once after a deadlock, or a conflict
   * with a replica's replay.
   */
  async read<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    return this.#run(purpose, this.#reading, work).catch((error: unknown) => {
      if (!hasState(error, STATE.lostRace)) throw error;
      return this.#run(purpose, this.#reading, work);
    });
  }

  /**
   * Runs `work` on a snapshot of one commit. The tables are locked first, because a dropped partition is gone for older
   * snapshots too, and would read as blocks without failures. The lock has a timeout on the server, whose process would
   * otherwise stay in the lock's queue after the connection was closed.
   */
  snapshot<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    const settings = this.#settings(
      sql`repeatable read, read only`,
      sql`set local idle_in_transaction_session_timeout to default; set local lock_timeout = '10s';
        lock table only blocks, only entries, only entry_accounts in access share mode; set local lock_timeout = 0`,
    );
    return this.#run(purpose, settings, (session) => session.transaction(work));
  }

  /** The server ends a transaction whose process is silent for `idleMs`, so a frozen one cannot hold its locks. */
  write<T>(purpose: Purpose, idleMs: number, work: (session: Session) => Promise<T>): Promise<T> {
    const settings = this.#settings(
      sql`read committed, read write`,
      sql`${WRITE_SETTINGS}, set_config('idle_in_transaction_session_timeout', ${idleMs}::text, true)`,
    );
    return this.#run(purpose, { ...settings, isWrite: true }, (session) => session.transaction(work));
  }

  close(): Promise<void> {
    this.#closed.abort();
    return this.#pool.close();
  }

  /** The search path names `pg_temp` last. Otherwise another program's temporary table could hide one of ours. */
  #settings(modes: Sql, more = sql``): SessionSettings {
    const path = sql`set local search_path = ${identifier(this.schema)}, pg_temp`;
    const begin = sql`begin isolation level ${modes}; ${path}; ${SETTINGS}; ${more}`.render().text;
    return { label: this.label, isWrite: false, begin, askServer: this.#askServer };
  }

  async #run<T>(
    purpose: Purpose,
    settings: SessionSettings,
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    const refusalBefore = this.#lastRefusal;
    return this.#limits[purpose](async () => {
      // A refusal fails all calls that were queued before it. Otherwise each would wait out its own timeout, one after
      // another.
      if (this.#lastRefusal && this.#lastRefusal !== refusalBefore) throw this.#lastRefusal;
      for (let isRepeat = false; ; isRepeat = true) {
        try {
          return await this.#lend(settings, work);
        } catch (error) {
          if (error instanceof CorruptionError) throw damaged(this.label, error);
          if (!hasState(error, STATE.noTable)) throw error;
          if (!(await this.#mayUseSchema()))
            throw new DatabaseUnavailableError(
              `the schema of ${this.label} is not there, or its user has lost USAGE on it`,
            );
          // The right to use the schema may have come back just now, so only a second missing table counts as damage.
          if (isRepeat) throw error;
        }
      }
    });
  }

  async #lend<T>(settings: SessionSettings, work: (session: Session) => Promise<T>): Promise<T> {
    const connection = await this.#pool.take().catch((error: unknown) => {
      throw (this.#lastRefusal = new ConnectionRefused(this.label, error));
    });
    const session = new Session(connection, settings);
    try {
      return await work(session);
    } finally {
      await session.end();
      this.#pool.giveBack(connection, !session.failure);
    }
  }

  /** Without USAGE on the schema, the server says of every table that it does not exist. */
  async #mayUseSchema(): Promise<boolean> {
    const statement = sql`
      select from pg_namespace where nspname = ${this.schema} and has_schema_privilege(oid, 'usage')`;
    return (await this.#lend(this.#reading, (session) => session.rows(statement))).length > 0;
  }

  readonly #askServer = async (processId: number | undefined): Promise<SessionState> =>
    this.#mayProbe ? (await this.#probes.run('server', () => this.#probe()))(processId) : 'busy';

  /** Asks, over a new connection, for the state of the others. A server or pooler that is full counts as busy. */
  async #probe(): Promise<(processId: number | undefined) => SessionState> {
    let client;
    try {
      client = await connect(this.#address, this.#closed.signal);
      const query = {
        text: "select pid, state like 'idle%' and state_change < now() - interval '2 s' as is_idle from pg_stat_activity",
        query_timeout: PROBE_MS,
      };
      const { rows } = await client.query<{ pid: number; is_idle: boolean | null }>(query);
      const states = new Map<unknown, SessionState>(
        rows.map((row) => [row.pid, row.is_idle ? 'idle' : 'busy']),
      );
      return (processId) => (processId === undefined ? 'busy' : (states.get(processId) ?? 'gone'));
    } catch (error) {
      const state = client || error instanceof DatabaseError ? 'busy' : 'gone';
      return () => state;
    } finally {
      if (client) await disconnect(client);
    }
  }
}
