import { Type } from '@sinclair/typebox';
import { hasCode, invalidArgument } from '../base/errors.js';
import {
  MAX_INDEX,
  parseHeight,
  parseId,
  parseIndex,
  type BlockHeader,
  type TransactionRef,
} from '../model/ids.js';
import type { BlockRecord, Failure } from '../model/records.js';
import { PAGE_LIMIT } from '../model/schema/parameters.js';
import { Lookup, type FailurePage, type PageRequest } from '../read/lookup/lookup.js';
import type { Coverage } from '../store/coverage.js';
import { parseDatabaseUrl } from '../store/postgres/address.js';
import { Writer } from '../store/writer/writer.js';
import { checkArgument, parseNewBlock, type NewEntry } from './new-block.js';
import { Scope } from './scope.js';
import { openBackend } from './stores.js';

/**
 * A store without nodes. A lookup whose answer is not known throws a `TxErrorsError`: `unknown_block` or
 * `out_of_range` for a block that is not held, and `unavailable` for one whose failures are not known.
 */
export interface Store {
  /**
   * Stores every failure of a sealed block; an empty list records that none failed. The first real
   * text for an index stays. Resolves, once that is durable, with the block as it is now held.
   */
  store(block: BlockHeader, entries: readonly NewEntry[]): Promise<BlockRecord>;
  byBlockId(blockId: string): Promise<BlockRecord>;
  byHeight(height: number): Promise<BlockRecord>;
  /**
   * Gives the stored failures of a transaction id, oldest first. Pass a page's `next` as `after` for the following one.
   * If none is stored it throws `unknown_transaction` or `out_of_range`, since only a block can show a success.
   */
  byTransactionId(transactionId: string, page?: Partial<PageRequest>): Promise<FailurePage>;
  /** Undefined if the transaction is known not to have failed. Of two failures with one id, it gives the later. */
  byBlockIdTransactionId(blockId: string, transactionId: string): Promise<Failure | undefined>;
  /** Undefined if the transaction is known not to have failed. */
  byBlockIdTransactionIndex(blockId: string, index: number): Promise<Failure | undefined>;
  coverage(): Promise<Coverage>;
  /** Finishes the writes under way. Closing twice is harmless. */
  close(): Promise<void>;
}

/** Give `datadir` or `databaseUrl`. With both, the database is used. */
export type StoreOptions = {
  /** A folder, which one process at a time may have open. */
  readonly datadir?: string;
  /** A PostgreSQL database, which any number of processes may have open. */
  readonly databaseUrl?: string;
  /** Entries will come with accounts, so a block without failures counts in `coverage().withAccounts` too. */
  readonly indexAccounts?: boolean;
} & ({ readonly datadir: string } | { readonly databaseUrl: string });

const Options = Type.Object(
  {
    datadir: Type.Optional(Type.String({ description: "a folder, such as './flow-tx-errors-data'" })),
    databaseUrl: Type.Optional(Type.String({ description: 'a text, such as postgres://user@host/database' })),
    indexAccounts: Type.Optional(Type.Boolean({ description: 'true or false' })),
  },
  {
    additionalProperties: false,
    description: 'an object with datadir or databaseUrl, and perhaps indexAccounts',
  },
);

const Whole = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER, description: 'a whole number' });
const Page = Type.Object(
  {
    limit: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: PAGE_LIMIT.max,
        description: `a whole number from 1 to ${PAGE_LIMIT.max}`,
      }),
    ),
    after: Type.Optional(
      Type.Object(
        { height: Whole, index: { ...Whole, maximum: MAX_INDEX } },
        { description: 'the `next` of a page' },
      ),
    ),
  },
  { additionalProperties: false, description: '{ limit, after }' },
);

/** Opens the store, and creates it if there is none. */
export async function openStore(options: StoreOptions): Promise<Store> {
  checkArgument(Options, options, 'options');
  const { datadir = '', databaseUrl: url, indexAccounts = false } = options;
  if (url === undefined && datadir.trim() === '') {
    throw invalidArgument(
      "openStore needs a folder, as in openStore({ datadir: './flow-tx-errors-data' }), or a databaseUrl",
    );
  }
  const databaseUrl = url === undefined ? undefined : parseDatabaseUrl(url, 'databaseUrl');
  const backend = await openBackend({ datadir, databaseUrl }, 'create');
  const { context } = new Scope({});
  const writer = new Writer(backend, context);
  const lookup = new Lookup({ store: backend }, context);
  // Without nodes, each failure comes from a stored block, and so is whole.
  const entry = (blockId: string, transaction: TransactionRef): Promise<Failure | undefined> =>
    (lookup.entry(parseId(blockId, 'the block id'), transaction) as Promise<Failure>).catch(
      (error: unknown) => {
        if (hasCode(error, 'not_failed')) return undefined;
        throw error;
      },
    );

  return {
    async store(block, entries) {
      return writer.write(parseNewBlock(block, entries, indexAccounts), { isIntended: true });
    },
    byBlockId: async (blockId) => lookup.block(parseId(blockId, 'the block id')),
    byHeight: async (height) => lookup.block(parseHeight(height, 'the height')),
    async byTransactionId(transactionId, page = {}) {
      checkArgument(Page, page, 'page');
      const { limit = PAGE_LIMIT.default, after } = page;
      return lookup.transaction(parseId(transactionId, 'the transaction id'), {
        limit,
        after,
      }) as Promise<FailurePage>;
    },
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
