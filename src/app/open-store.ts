import { Registry } from 'prom-client';
import { systemClock } from '../base/clock.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { silentLogger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';
import { quote } from '../base/text.js';
import { parseId, parseIndex, type BlockHeader, type TransactionRef } from '../model/ids.js';
import type { Accounts } from '../model/details.js';
import type { BlockRecord, Failure } from '../model/records.js';
import { Lookup } from '../read/lookup/lookup.js';
import type { Coverage } from '../store/coverage.js';
import { parseDatabaseUrl } from '../store/postgres/address.js';
import { Writer } from '../store/writer/writer.js';
import { checkNewBlock } from './new-block.js';
import { openBackend, type StorePlace } from './stores.js';

export interface NewEntry {
  readonly transactionId: string;
  readonly index: number;
  /** Needed unless it is a placeholder. */
  readonly errorMessage?: string;
  /** The zero id unless given. */
  readonly executorId?: string;
  /** The transaction failed, but its text is not known. So it is for `failed` with the zero executor id. */
  readonly placeholder?: boolean;
  /** For all entries of a block, or for none. */
  readonly accounts?: Accounts;
}

/**
 * A store without nodes. What it does not know throws a `TxErrorsError`: `unknown_block` for a block
 * that is not held, and `unavailable` for one whose failures are not known.
 */
export interface Store {
  /**
   * Stores every failure of a sealed block; an empty list records that none failed. The first real
   * text for an index stays. Resolves, once that is durable, with the block as it is now held.
   */
  store(block: BlockHeader, entries: readonly NewEntry[]): Promise<BlockRecord>;
  byBlockId(blockId: string): Promise<BlockRecord>;
  /** Undefined where it is known not to have failed. Of two failures with one id, the later one. */
  byBlockIdTransactionId(blockId: string, transactionId: string): Promise<Failure | undefined>;
  /** Undefined where it is known not to have failed. */
  byBlockIdTransactionIndex(blockId: string, index: number): Promise<Failure | undefined>;
  coverage(): Promise<Coverage>;
  /** Finishes the writes under way. Closing twice is harmless. */
  close(): Promise<void>;
}

/** Give `datadir` or `databaseUrl`. */
export interface StoreOptions {
  /** A folder, which one process at a time may have open. */
  readonly datadir?: string;
  /** A PostgreSQL database, which any number may. */
  readonly databaseUrl?: string;
  /** Entries will come with accounts, so a block without failures counts as having all of its own. */
  readonly indexAccounts?: boolean;
}

/** Opens the store, and creates it if there is none. */
export async function openStore(options: StoreOptions): Promise<Store> {
  const place = checkPlace(options);
  const indexAccounts: unknown = options.indexAccounts ?? false;
  if (typeof indexAccounts !== 'boolean')
    throw invalidArgument(`indexAccounts must be true or false, but is ${quote(indexAccounts)}`);
  const backend = await openBackend(place, 'create');
  const context = { clock: systemClock, logger: silentLogger, metrics: new Metrics(new Registry()) };
  const writer = new Writer(backend, context);
  const lookup = new Lookup({ store: backend }, context);
  const entry = (blockId: string, transaction: TransactionRef): Promise<Failure | undefined> =>
    lookup.entry(parseId(blockId, 'the block id'), transaction).catch((error: unknown) => {
      if (hasCode(error, 'not_failed')) return undefined;
      throw error;
    });

  return {
    async store(block, entries) {
      return writer.write(checkNewBlock(block, entries, indexAccounts), { isIntended: true });
    },
    byBlockId: async (blockId) => lookup.block(parseId(blockId, 'the block id')),
    byBlockIdTransactionId: async (blockId, transactionId) =>
      entry(blockId, parseId(transactionId, 'the transaction id')),
    byBlockIdTransactionIndex: async (blockId, index) => entry(blockId, parseIndex(index, 'the index')),
    coverage: () => backend.coverage(),
    async close() {
      await writer.flush();
      await backend.close();
    },
  };
}

function checkPlace(options: unknown): StorePlace {
  const { datadir, databaseUrl } = isObject(options) ? options : {};
  if (typeof databaseUrl === 'string')
    return { datadir: '', databaseUrl: parseDatabaseUrl(databaseUrl, 'databaseUrl') };
  if (databaseUrl !== undefined)
    throw invalidArgument('databaseUrl must be a text, such as postgres://user@host/database');
  if (typeof datadir === 'string' && datadir.trim() !== '') return { datadir, databaseUrl };
  throw invalidArgument(
    "openStore needs a folder, as in openStore({ datadir: './flow-tx-errors-data' }), or a databaseUrl",
  );
}
