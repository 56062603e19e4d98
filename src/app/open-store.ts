import { isDate } from 'node:util/types';
import { Registry } from 'prom-client';
import { systemClock } from '../base/clock.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { silentLogger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';
import { quote } from '../base/text.js';
import {
  parseHeight,
  parseId,
  parseIndex,
  ZERO_ID,
  type BlockHeader,
  type TransactionRef,
} from '../flow/ids.js';
import { Lookup } from '../lookup/lookup.js';
import { parseDatabaseUrl } from '../store/postgres/address.js';
import {
  blockRecord,
  placeholderEntry,
  type Accounts,
  type BlockRecord,
  type Entry,
  type Failure,
} from '../store/records.js';
import type { Coverage } from '../store/store.js';
import { Writer } from '../writer/writer.js';
import { checkAccounts, withGivenAccounts } from './new-accounts.js';
import { openBackend, type StorePlace } from './stores.js';

export interface NewEntry {
  readonly transactionId: string;
  readonly index: number;
  /** Needed unless it is a placeholder. */
  readonly errorMessage?: string;
  /** The zero id unless given. */
  readonly executorId?: string;
  /** The transaction failed, but its text is not known. */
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
  const lookup = new Lookup({ store: backend, cacheSize: 0 }, context);
  const entry = (blockId: string, transaction: TransactionRef): Promise<Failure | undefined> =>
    lookup.entry(parseId(blockId, 'the block id'), transaction).catch((error: unknown) => {
      if (hasCode(error, 'not_failed')) return undefined;
      throw error;
    });

  return {
    async store(block, entries) {
      const record = blockRecord(checkHeader(block), checkEntries(entries), { source: 'import' });
      return writer.write(withGivenAccounts(record, indexAccounts), { isIntended: true });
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

function checkHeader(block: unknown): BlockHeader {
  if (!isObject(block))
    throw invalidArgument(`the block must be { id, height, timestamp }, but is ${quote(block)}`);
  const { id, height, timestamp } = block;
  if (!isDate(timestamp) || Number.isNaN(timestamp.getTime())) {
    throw invalidArgument(`the block's timestamp must be a valid Date, but is ${quote(timestamp)}`);
  }
  return {
    id: parseId(id, "the block's id"),
    height: parseHeight(height, "the block's height"),
    timestamp: new Date(timestamp),
  };
}

function checkEntries(entries: unknown): Entry[] {
  if (!Array.isArray(entries)) {
    throw invalidArgument(`the entries must be a list, empty if nothing failed, but are ${quote(entries)}`);
  }
  const indexes = new Set<number>();
  return Array.from(entries, (item: unknown, position) => {
    const entry = checkEntry(item, `entries[${position}]`);
    if (indexes.has(entry.index))
      throw invalidArgument(`index ${entry.index} occurs twice; each failure has its own`);
    indexes.add(entry.index);
    return entry;
  });
}

function checkEntry(item: unknown, name: string): Entry {
  if (!isObject(item)) throw invalidArgument(`${name} must be an object, but is ${quote(item)}`);
  const { errorMessage, executorId = ZERO_ID, placeholder = false } = item;
  const transactionId = parseId(item.transactionId, `${name}.transactionId`);
  const index = parseIndex(item.index, `${name}.index`);
  if (typeof placeholder !== 'boolean') throw invalidArgument(`${name}.placeholder must be true or false`);
  const accounts = item.accounts === undefined ? undefined : checkAccounts(item.accounts, `${name}.accounts`);
  if (placeholder) return { ...placeholderEntry(transactionId, index), accounts };
  if (typeof errorMessage !== 'string' || errorMessage === '') {
    throw invalidArgument(`${name}.errorMessage must be a text; if it is not known, say placeholder: true`);
  }
  if (!errorMessage.isWellFormed()) {
    throw invalidArgument(
      `${name}.errorMessage holds half a surrogate pair, which cannot be stored exactly; use toWellFormed()`,
    );
  }
  return {
    transactionId,
    index,
    errorMessage,
    executorId: parseId(executorId, `${name}.executorId`),
    placeholder,
    accounts,
  };
}
