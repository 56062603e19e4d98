import type { OptionGroup, OptionName } from '../config/options.js';
import { SERVICE_OPTIONS } from '../config/service-options.js';
import { JOB_FIELDS, type Invocation } from './invocation.js';

/** What a command asks of a running server. Queries need its REST address, and a writing job its admin listener. */
export type ServerUse = 'queries' | 'status' | 'reading job' | 'writing job';

export interface Command {
  readonly summary: string;
  readonly groups: readonly OptionGroup[];
  readonly example: string;
  /** Stands in help for the one value that the command takes without a flag. Most commands take none. */
  readonly argument?: string;
  /** With this, the command looks for the running server of its settings. */
  readonly serverUse?: ServerUse;
  /** The node flags that it can hand to that server. */
  readonly passedOn?: readonly OptionName[];
  /** A command is loaded on use, so that a lookup does not wait for the servers' code. `run` gives the exit status. */
  load(): Promise<{ run(invocation: Invocation): Promise<number> }>;
}

export const COMMANDS: Record<string, Command> = {
  serve: {
    summary: 'Index and serve until SIGINT or SIGTERM',
    groups: Object.keys(SERVICE_OPTIONS) as OptionGroup[],
    example: 'serve --access-node 127.0.0.1:9000 --execution-nodes discover --store-tx-result-error-messages',
    load: () => import('./commands/serve.js'),
  },
  backfill: {
    summary: 'Fill the missing and placeholder blocks of a range, and exit',
    groups: ['backfill', 'range', 'client', 'token', 'store', 'nodes', 'pacing', 'proxy', 'general'],
    example:
      'backfill --access-node 127.0.0.1:9000 --execution-nodes discover --start-height 1000 --end-height 2000',
    serverUse: 'writing job',
    passedOn: JOB_FIELDS.backfill,
    load: () => import('./commands/backfill.js'),
  },
  verify: {
    summary: 'Check that every height is complete and that the indexes agree',
    groups: ['verify', 'range', 'client', 'token', 'store', 'nodes', 'pacing', 'proxy', 'general'],
    example: 'verify --shutdown --access-node 127.0.0.1:9000',
    serverUse: 'reading job',
    passedOn: JOB_FIELDS.verify,
    load: () => import('./commands/verify.js'),
  },
  get: {
    summary: 'Print why a transaction failed, or every failure of a block, by its id or height',
    argument: 'ID|HEIGHT',
    groups: ['get', 'client', 'store', 'nodes', 'pacing', 'proxy', 'general'],
    example: 'get 1042 --index 3 --server http://127.0.0.1:8071',
    serverUse: 'queries',
    load: () => import('./commands/get.js'),
  },
  search: {
    summary: 'List the failures that match some filters, newest first',
    groups: ['search', 'filter', 'range', 'listing', 'resuming', 'client', 'store', 'proxy', 'general'],
    example: 'search --q "insufficient balance" --start-time -24h --server http://127.0.0.1:8071',
    serverUse: 'queries',
    load: () => import('./commands/search.js'),
  },
  groups: {
    summary: 'List the causes of failure, the most frequent first',
    groups: ['filter', 'range', 'listing', 'resuming', 'client', 'store', 'proxy', 'general'],
    example: 'groups --contract 0x1654653399040a61 --server http://127.0.0.1:8071',
    serverUse: 'queries',
    load: () => import('./commands/groups.js'),
  },
  tail: {
    summary: 'Print failures as they come, from any point in history',
    groups: ['tail', 'search', 'filter', 'range', 'resuming', 'client', 'store', 'proxy', 'general'],
    example: 'tail --start-from -100 --filter "error_code eq 1101" --server http://127.0.0.1:8071',
    serverUse: 'queries',
    load: () => import('./commands/tail.js'),
  },
  status: {
    summary: 'Print what is held and what is lacking',
    groups: ['status', 'client', 'token', 'store', 'proxy', 'general'],
    example: 'status --check --server http://127.0.0.1:8071',
    serverUse: 'status',
    load: () => import('./commands/status.js'),
  },
  export: {
    summary: 'Write the stored blocks to an archive, in a folder or in S3',
    groups: ['export', 'range', 's3', 'client', 'token', 'store', 'proxy', 'general'],
    example: 'export --to s3://bucket/mainnet --server http://127.0.0.1:9012',
    serverUse: 'reading job',
    load: async () => ({ run: (await import('./commands/archive.js')).runExport }),
  },
  import: {
    summary: 'Merge an archive into a store',
    groups: ['import', 'range', 's3', 'client', 'token', 'store', 'proxy', 'general'],
    example: 'import --from s3://bucket/mainnet --datadir ./flow-tx-errors-data',
    serverUse: 'writing job',
    load: async () => ({ run: (await import('./commands/archive.js')).runImport }),
  },
  repair: {
    summary: 'Save all that is whole in a damaged store into a new folder',
    groups: ['repair', 'store', 'client', 'general'],
    example: 'repair --datadir ./flow-tx-errors-data --into ./repaired',
    load: () => import('./commands/repair.js'),
  },
  demo: {
    summary: 'Index a simulated network, switch its Execution nodes off, and keep answering',
    groups: ['demo', 'store', 'serving', 'streams', 'clients', 'general'],
    example: 'demo --messages failures.jsonl',
    load: () => import('./commands/demo.js'),
  },
};
