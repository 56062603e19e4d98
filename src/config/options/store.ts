import { DEFAULT_CONNECTIONS, parseDatabaseUrl, type DatabaseAddress } from '../../store/postgres/address.js';
import * as kinds from '../value-types.js';

const database: kinds.ValueType<DatabaseAddress> = {
  placeholder: 'URL',
  protectsData: true,
  parse: parseDatabaseUrl,
};

/** Whether there is a store, and where. */
export const STORE_OPTIONS = {
  storeTxResultErrorMessages: {
    group: 'store',
    kind: kinds.onOff,
    default: 'false',
    help: 'Index sealed blocks and store their messages. When off, nodes are asked on demand and nothing is written',
  },
  historic: {
    group: 'store',
    kind: kinds.onOff,
    default: 'false',
    help: 'Serve an existing store, add no block to it, and never dial an Execution node',
  },
  datadir: {
    group: 'store',
    kind: kinds.path('DIR'),
    default: './flow-tx-errors-data',
    help: "The folder of the store. Keep it apart from the Access node's, which is wiped at a spork",
  },
  databaseUrl: {
    group: 'store',
    kind: database,
    help: 'Keep the store in PostgreSQL instead: postgres://user:password@host/database. Its variable keeps the password out of the process list',
  },
  databaseConnections: {
    group: 'store',
    kind: kinds.wholeNumber(1, 1000),
    default: String(DEFAULT_CONNECTIONS),
    help: 'The most connections that this process has to PostgreSQL or its pooler',
  },
  partitionHeights: {
    group: 'store',
    kind: kinds.wholeNumber(1000, 1_000_000_000),
    help: 'How many heights each partition of a new PostgreSQL store spans; 4,000,000 unless given',
  },
  role: {
    group: 'role',
    kind: kinds.oneOf('ROLE', ['all', 'indexer', 'api']),
    default: 'all',
    help: 'With --database-url: indexer fills the store together with any others; api only reads, also from a replica',
  },
} as const;
