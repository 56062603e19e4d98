import { Client, DatabaseError, Pool, types, type ClientConfig, type PoolClient } from 'pg';
import { SingleFlight, Turnstile } from '../../base/concurrency.js';
import { ignoreError, TxErrorsError } from '../../base/errors.js';
import { Damage } from '../damage.js';
import type { DatabaseAddress } from './address.js';
import { damaged, databaseError, hasState, STATE } from './errors.js';
import { Session, type Standing } from './session.js';
import { identifier, sql, type Sql } from './sql.js';

/** Each kind of work has connections of its own, so that slow searches keep no lookup or heartbeat waiting. */
const CONNECTIONS = { lookup: 4, search: 6, stream: 3, commit: 1, group: 2 };
export type Purpose = keyof typeof CONNECTIONS;

const CONNECT_TIMEOUT_MS = 5000;
const KEEPALIVE_MS = 10_000;

/** Every statement here follows an index, also in a partition so new that it has no statistics. */
const SETTINGS = sql`
  set enable_seqscan = off; set enable_bitmapscan = off; set enable_hashjoin = off; set enable_mergejoin = off;
  set jit = off; set plan_cache_mode = force_generic_plan; set statement_timeout = 0; set lock_timeout = 0;
  set default_transaction_isolation = 'read committed'`;

/**
 * A commit is durable whatever the server's default, which a reload can change at any moment. Every value
 * but `off` waits for the local disk, and is kept.
 */
const SYNCHRONOUS = sql`
  set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)`;

/** The connections to one store. */
export class Database {
  readonly label: string;
  readonly schema: string;
  readonly #config: ClientConfig;
  readonly #pool: Pool;
  readonly #isReadOnly: boolean;
  readonly #turnstiles = new Map(
    Object.entries(CONNECTIONS).map(([name, most]) => [name, new Turnstile(most)]),
  );
  readonly #processIds = new WeakMap<PoolClient, number>();
  readonly #probes = new SingleFlight<'server', (processId: number | undefined) => Standing>();
  #lastRefusal: TxErrorsError | undefined;

  constructor(address: DatabaseAddress, isReadOnly: boolean) {
    ({ label: this.label, schema: this.schema } = address);
    this.#isReadOnly = isReadOnly;
    this.#config = {
      ...address.clientConfig(),
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
      keepAliveInitialDelayMillis: KEEPALIVE_MS,
      // Every bigint here is a safe integer.
      types: { getTypeParser: (type) => (type === types.builtins.INT8 ? Number : parserOf(type)) },
    };
    const max = Object.values(CONNECTIONS).reduce((sum, count) => sum + count);
    this.#pool = new Pool({ ...this.#config, max, allowExitOnIdle: true });
    // The pool drops an idle connection that breaks, and the next piece of work finds out why.
    this.#pool.on('error', () => undefined);
    // One can also break after the pool has let go of it and before its session listens.
    this.#pool.on('connect', (client) => client.on('error', () => undefined));
  }

  /** Each statement of `work` stands alone. It is repeated once if it has lost a race for a lock or with a replay. */
  async read<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    return this.#lend(purpose, false, work).catch((error: unknown) => {
      if (!hasState(error, STATE.lostRace)) throw error;
      return this.#lend(purpose, false, work);
    });
  }

  /**
   * All of `work` sees one commit. The locks precede the snapshot, because a dropped partition is gone for
   * older snapshots too, and would read as blocks without failures.
   */
  snapshot<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    const begin = sql`
      begin isolation level repeatable read, read only;
      lock table only blocks, only entries, only entry_accounts in access share mode`;
    return this.#lend(purpose, false, (session) => inTransaction(session, begin, work));
  }

  /** The server ends a transaction whose process is silent for `idleMs`, so a frozen one cannot hold its locks. */
  write<T>(purpose: Purpose, idleMs: number, work: (session: Session) => Promise<T>): Promise<T> {
    const begin = sql`
      begin; select ${SYNCHRONOUS}, set_config('idle_in_transaction_session_timeout', ${idleMs}::text, true)`;
    return this.#lend(purpose, true, (session) => inTransaction(session, begin, work));
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #lend<T>(purpose: Purpose, isWrite: boolean, work: (session: Session) => Promise<T>): Promise<T> {
    const refusalBefore = this.#lastRefusal;
    // The keys are those of CONNECTIONS.
    return (this.#turnstiles.get(purpose) as Turnstile).run(async () => {
      // Or a queue behind a silent server would wait out one timeout after another.
      if (this.#lastRefusal && this.#lastRefusal !== refusalBefore) throw this.#lastRefusal;
      const client = await this.#pool.connect().catch((error: unknown) => {
        throw (this.#lastRefusal = databaseError(this.label, error, isWrite));
      });
      const askServer = async (): Promise<Standing> => (await this.#probe())(this.#processIds.get(client));
      const session = new Session(client, { label: this.label, isWrite, askServer });
      try {
        if (!this.#processIds.has(client)) this.#processIds.set(client, await this.#prepare(session));
        return await work(session);
      } catch (error) {
        throw error instanceof Damage ? damaged(this.label, error) : error;
      } finally {
        await session.end();
        client.release(session.failure);
      }
    });
  }

  async #prepare(session: Session): Promise<number> {
    const access = this.#isReadOnly ? sql`set default_transaction_read_only = on` : sql``;
    await session.run(sql`set search_path = ${identifier(this.schema)}; ${SETTINGS}; ${access}`);
    return (await session.row<{ id: number }>(sql`select pg_backend_pid() as id`)).id;
  }

  /** Asks over a new connection how the others stand. A server that refuses it, as when it is full, counts as busy. */
  #probe(): Promise<(processId: number | undefined) => Standing> {
    return this.#probes.run('server', async () => {
      const client = new Client({ ...this.#config, query_timeout: CONNECT_TIMEOUT_MS });
      client.on('error', () => undefined);
      try {
        await client.connect();
        const { rows } = await client.query<{ pid: number; is_idle: boolean | null }>(
          "select pid, state like 'idle%' and state_change < now() - interval '2 s' as is_idle from pg_stat_activity",
        );
        const standings = new Map<unknown, Standing>(
          rows.map((row) => [row.pid, row.is_idle ? 'idle' : 'busy']),
        );
        return (processId) => standings.get(processId) ?? 'gone';
      } catch (error) {
        return () => (error instanceof DatabaseError ? 'busy' : 'gone');
      } finally {
        void client.end();
      }
    });
  }
}

function parserOf(type: Parameters<typeof types.getTypeParser>[0]): (text: string) => unknown {
  return types.getTypeParser(type) as (text: string) => unknown;
}

async function inTransaction<T>(
  session: Session,
  begin: Sql,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  await session.run(begin);
  try {
    const result = await work(session);
    await session.run(sql`commit`);
    return result;
  } catch (error) {
    // A session that has failed is closed instead, to the same effect.
    await session.run(sql`rollback`).catch(ignoreError);
    throw error;
  }
}
