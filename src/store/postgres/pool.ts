import type { Socket } from 'node:net';
import { DatabaseError, type Client } from 'pg';
import { field } from '../../base/json.js';
import type { DatabaseAddress } from './address.js';
import { connect, disconnect } from './connect.js';

const IDLE_MS = 10_000;
/** Hosted databases shut out a client that repeats a refused login too often. */
const REST_AFTER_REFUSAL_MS = 1000;
const DEFAULT_NAME =
  "select set_config('application_name', 'flow-tx-errors', false) where current_setting('application_name') = ''";

/** How long a pooler, which lets every client log in, may take to give it a server. */
export const POOLER_WAIT_MS = 15_000;

export interface Connection {
  readonly client: Client;
  /** The server's process, if it serves this connection alone. Behind a pooler, each transaction may get another. */
  readonly ownProcessId: number | undefined;
}

/**
 * Lends up to `size` connections, and opens them one at a time. A caller takes whichever is free first, so a refused
 * login fails nobody while another connection is open. The driver's own pool would fail the caller who met the refusal.
 */
export class Pool {
  readonly #open = new Set<Connection>();
  readonly #idle = new Map<Connection, NodeJS.Timeout>();
  readonly #closing = new Set<Promise<void>>();
  readonly #waiting: { resolve(connection: Connection): void; reject(error: unknown): void }[] = [];
  #opening: AbortController | undefined;
  #opened: Promise<void> | undefined;
  #rest: NodeJS.Timeout | undefined;

  constructor(
    private readonly address: DatabaseAddress,
    private readonly size: number,
  ) {}

  /** Fails with the driver's error if no connection is open and none can be opened. */
  take(): Promise<Connection> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ resolve, reject });
      this.#serve();
    });
  }

  giveBack(connection: Connection, isSound: boolean): void {
    if (!isSound || !this.#open.has(connection)) return this.#discard(connection);
    this.#idle.set(connection, setTimeout(() => this.#discard(connection), IDLE_MS).unref());
    socketOf(connection).unref();
    this.#serve();
  }

  /** Call it once all connections have been given back. */
  async close(): Promise<void> {
    clearTimeout(this.#rest);
    this.#opening?.abort();
    for (const connection of this.#open) this.#discard(connection);
    await this.#opened;
    await Promise.all(this.#closing);
  }

  #serve(): void {
    while (this.#waiting.length > 0) {
      // The connection that was used last goes first, so that the others can expire.
      const connection = [...this.#idle.keys()].at(-1);
      if (!connection) break;
      this.#wake(connection);
      this.#waiting.shift()?.resolve(connection);
    }
    const hasRoom = this.#open.size + this.#closing.size < this.size;
    if (this.#waiting.length > 0 && hasRoom && !this.#rest && !this.#opening) this.#opened = this.#grow();
  }

  async #grow(): Promise<void> {
    const opening = (this.#opening = new AbortController());
    try {
      const connection = await open(this.address, opening.signal, () => this.#open.size === 0);
      connection.client.on('error', () => this.#idle.has(connection) && this.#discard(connection));
      this.#open.add(connection);
      this.giveBack(connection, !opening.signal.aborted);
    } catch (error) {
      if (this.#open.size === 0) for (const waiter of this.#waiting.splice(0)) waiter.reject(error);
      if (!opening.signal.aborted && (this.#open.size > 0 || error instanceof DatabaseError))
        this.#rest = setTimeout(() => {
          this.#rest = undefined;
          this.#serve();
        }, REST_AFTER_REFUSAL_MS);
    }
    this.#opening = undefined;
    this.#serve();
  }

  #wake(connection: Connection): void {
    clearTimeout(this.#idle.get(connection));
    this.#idle.delete(connection);
    socketOf(connection).ref();
  }

  #discard(connection: Connection): void {
    if (!this.#open.delete(connection)) return;
    this.#wake(connection);
    const closed = disconnect(connection.client).then(() => {
      this.#closing.delete(closed);
      this.#serve();
    });
    this.#closing.add(closed);
  }
}

export function socketOf({ client }: Connection): Socket {
  return client.connection.stream as Socket;
}

/**
 * Opens a connection and waits until a server answers on it, which a full pooler delays. The wait is given up only if
 * `isUrgent`, because a pooler keeps counting a client that has left its queue.
 */
async function open(
  address: DatabaseAddress,
  signal: AbortSignal,
  isUrgent: () => boolean,
): Promise<Connection> {
  const client = await connect(address, signal);
  const timer = setInterval(() => {
    if (isUrgent())
      client.connection.stream.destroy(new Error('its pooler has no server connection to give'));
  }, POOLER_WAIT_MS);
  try {
    // A pooler makes up the process id of its greeting, so a mismatch reveals one.
    const [row] = (await client.query<{ id: number }>('select pg_backend_pid() as id')).rows;
    const ownProcessId = row?.id === field(client, 'processID') ? row?.id : undefined;
    // The application name is not set at the login, because a pooler would pass it on to the next program.
    if (ownProcessId !== undefined) await client.query(DEFAULT_NAME);
    return { client, ownProcessId };
  } catch (error) {
    await disconnect(client);
    throw error;
  } finally {
    clearInterval(timer);
  }
}
