import { MAX_SAMPLE } from '../../schema/jobs.js';
import { ARCHIVE_OPTIONS } from './archive-options.js';
import { CLIENT_OPTIONS } from './client-options.js';
import { HISTORY_OPTIONS } from './history-options.js';
import * as kinds from './kinds.js';
import { REPAIR_OPTIONS } from './repair-options.js';
import { RETENTION_OPTIONS } from './retention-options.js';
import { STORE_OPTIONS } from './store-options.js';
import { STREAM_OPTIONS } from './stream-options.js';
import { TAIL_OPTIONS } from './tail-options.js';
import { TIER_OPTIONS } from './tier-options.js';

/** Options come in groups, and a command takes whole groups. */
export const GROUPS = {
  store: 'Store',
  role: 'Several processes',
  nodes: 'Nodes',
  pacing: 'Calls to nodes',
  range: 'Heights',
  indexing: 'Indexing',
  retention: 'Retention',
  serving: 'Serving',
  streams: 'Streams',
  clients: 'Serving the public',
  tiers: 'Tiers',
  gateway: 'Gateway',
  admin: 'Admin listener',
  token: 'Admin token',
  alerts: 'Alerts',
  backfill: 'Backfill',
  verify: 'Verify',
  export: 'Export',
  import: 'Import',
  repair: 'Repair',
  s3: 'S3',
  get: 'What to get',
  status: 'Status',
  search: 'Search',
  filter: 'Filters',
  listing: 'Listing',
  tail: 'Tail',
  resuming: 'Going on',
  client: 'Asking a server',
  demo: 'Demo',
  general: 'General',
} as const;

export type Group = keyof typeof GROUPS;

export interface Option<Value = unknown> {
  readonly group: Group;
  readonly kind: kinds.Kind<Value>;
  /** As a user would type it. */
  readonly default?: string;
  /** What the flag means without a value. Unless given, it needs one. */
  readonly whenBare?: string;
  readonly help: string;
}

/** Every setting, once. Flags, environment variables, config files, help and flags.md all come from here. */
export const OPTIONS = {
  ...STORE_OPTIONS,

  network: {
    group: 'nodes',
    kind: kinds.oneOf('NAME', ['mainnet', 'testnet', 'emulator']),
    help: 'mainnet, testnet or emulator: its Access node, and for the public ones a gentle rate and a recent start. Other settings win',
  },
  accessNode: {
    group: 'nodes',
    kind: kinds.nodeAddress,
    help: "The Access node's gRPC address; grpcs://host:port for TLS with a public certificate",
  },
  accessNodeKey: {
    group: 'nodes',
    kind: kinds.networkKey,
    help: "The Access node's NetworkPubKey. Turns TLS on, and authenticates the node's own TLS port",
  },
  executionNodes: {
    group: 'nodes',
    kind: kinds.executionNodeList,
    help: 'The Execution nodes, or "discover" for all in the protocol snapshot. With none, only the Access node is asked',
  },
  nodeInfos: {
    group: 'nodes',
    kind: kinds.path('FILE'),
    help: 'Take the Execution nodes from a node-infos.pub.json or a protocol snapshot',
  },
  executionIngressPort: {
    group: 'nodes',
    kind: kinds.wholeNumber(1, 65_535, 'PORT'),
    default: '9000',
    help: 'The gRPC port of Execution nodes that come from a file or a snapshot',
  },
  fixedExecutionNodeIds: {
    group: 'nodes',
    kind: kinds.idList,
    help: 'Ask these nodes first, in this order, and dial none outside this list and the preferred one',
  },
  preferredExecutionNodeIds: {
    group: 'nodes',
    kind: kinds.idList,
    help: 'Ask these nodes after the fixed ones, and before any other',
  },

  executionDataNode: {
    group: 'nodes',
    kind: kinds.nodeAddress,
    help: "The Access node's execution data API. It checks replies, and a clean block then needs no Execution node",
  },
  crossCheck: {
    group: 'nodes',
    kind: kinds.onOff,
    default: 'false',
    help: 'Also ask the Access node which transactions failed, and treat a reply that disagrees as invalid',
  },
  indexAccounts: {
    group: 'nodes',
    kind: kinds.onOff,
    default: 'false',
    help: 'Also keep the payer, proposer and authorizers of failed transactions',
  },
  sporkRootHeight: {
    group: 'nodes',
    kind: kinds.height,
    help: "The spork's root height, for an Access node that is too old to state it",
  },

  executionClientTimeout: {
    group: 'pacing',
    kind: kinds.duration(1),
    default: '3s',
    help: 'The time limit of a call to an Execution node',
  },
  accessClientTimeout: {
    group: 'pacing',
    kind: kinds.duration(1),
    default: '30s',
    help: 'The time limit of a call to the Access node',
  },
  hedgeDelay: {
    group: 'pacing',
    kind: kinds.duration(0),
    default: '500ms',
    help: 'Ask the next Execution node too when a call has taken this long',
  },
  maxInFlight: {
    group: 'pacing',
    kind: kinds.wholeNumber(1, 1024),
    default: '64',
    help: 'The most calls under way to one node. Below it, the number adapts to how the node answers',
  },
  maxRequestsPerSecond: {
    group: 'pacing',
    kind: kinds.rate,
    help: 'The most calls a second to one node',
  },
  maxReplySize: {
    group: 'pacing',
    kind: kinds.replySize,
    default: '128MiB',
    help: 'The largest reply taken from a node. A larger block stays a placeholder that says so',
  },
  useProxy: {
    group: 'pacing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Reach nodes through the proxy named by grpc_proxy, https_proxy or http_proxy',
  },

  startHeight: {
    group: 'range',
    kind: kinds.heightOrOffset,
    help: "The first height, or -N for N below the head. Unless given, the Access node's first block; for verify, search, groups and export, the store's; for import, the archive's; for tail, the head",
  },
  endHeight: { group: 'range', kind: kinds.height, help: 'The last height, included' },
  liveOnly: {
    group: 'indexing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Start at the head. Blocks that were sealed while the service was stopped stay missing',
  },
  rebuildSearchIndex: {
    group: 'indexing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Build the search index afresh from the stored messages, while serving',
  },
  stallTimeout: {
    group: 'indexing',
    kind: kinds.duration(1),
    default: '30s',
    help: 'Report not ready once indexing has been stuck for this long. A stream waits as long for a height that is being filled',
  },

  ...RETENTION_OPTIONS,

  restAddr: {
    group: 'serving',
    kind: kinds.listenAddress,
    default: '127.0.0.1:8071',
    help: 'Where REST listens. Port 0 picks a free port',
  },
  rpcAddr: {
    group: 'serving',
    kind: kinds.listenAddress,
    default: '127.0.0.1:9010',
    help: 'Where gRPC listens',
  },
  metricport: {
    group: 'serving',
    kind: kinds.wholeNumber(0, 65_535, 'PORT'),
    help: 'Serve /metrics on this port of the REST host, in place of the REST port',
  },
  transactionErrorMessagesCacheSize: {
    group: 'serving',
    kind: kinds.wholeNumber(0, 1_000_000),
    default: '1000',
    help: 'How many blocks that are not in the store are kept in memory; 0 for none',
  },

  ...STREAM_OPTIONS,
  ...CLIENT_OPTIONS,
  ...TIER_OPTIONS,

  gatewayRpcAddr: {
    group: 'gateway',
    kind: kinds.listenAddress,
    help: 'Front the Access node\'s gRPC API here, with real texts in place of "failed"',
  },
  gatewayRestAddr: {
    group: 'gateway',
    kind: kinds.listenAddress,
    help: "Front the Access node's REST and WebSocket API here; needs --access-rest-url",
  },
  accessRestUrl: { group: 'gateway', kind: kinds.httpUrl, help: "The Access node's REST API" },

  adminAddr: {
    group: 'admin',
    kind: kinds.listenAddress,
    help: 'Take backfills, verifications, pauses, rules, pins and deletions here. Off loopback it needs --admin-token',
  },
  adminToken: {
    group: 'token',
    kind: kinds.secret,
    help: 'The bearer token of the admin listener. Its variable keeps it out of the process list',
  },

  dryRun: {
    group: 'backfill',
    kind: kinds.onOff,
    default: 'false',
    help: 'Say what would be fetched, and change nothing',
  },
  rewrite: {
    group: 'backfill',
    kind: kinds.onOff,
    default: 'false',
    help: 'Fetch complete blocks too, and replace them. A block that cannot be fetched whole stays as it is',
  },

  sample: {
    group: 'verify',
    kind: kinds.wholeNumber(0, MAX_SAMPLE),
    help: 'Also fetch N random blocks afresh, and compare them',
  },
  shutdown: {
    group: 'verify',
    kind: kinds.onOff,
    default: 'false',
    help: 'May the Execution nodes go? Demands the whole spork, cross-checks it, and lists what it cannot prove',
  },
  record: {
    group: 'verify',
    kind: kinds.onOff,
    default: 'false',
    help: 'With --shutdown or --cross-check, mark the blocks that agree as cross-checked, so that the next run skips them',
  },

  block: { group: 'get', kind: kinds.blockRef, help: 'The block' },
  tx: { group: 'get', kind: kinds.id, help: 'The transaction. Without --block, every failure of that id' },
  index: { group: 'get', kind: kinds.index, help: "The transaction's position in --block, from 0" },

  ...HISTORY_OPTIONS,
  ...TAIL_OPTIONS,
  ...ARCHIVE_OPTIONS,
  ...REPAIR_OPTIONS,

  check: {
    group: 'status',
    kind: kinds.onOff,
    default: 'false',
    help: 'Exit 1 if any height is missing or a placeholder, or the server is not ready',
  },

  server: {
    group: 'client',
    kind: kinds.httpUrl,
    help: 'Use a running server in place of a store: its REST address, or for backfill, verify and import its admin address',
  },
  json: {
    group: 'client',
    kind: kinds.onOff,
    default: 'false',
    help: 'Print the REST body; for tail, one frame on each line',
  },

  messages: {
    group: 'demo',
    kind: kinds.path('FILE'),
    help: 'Make transactions fail with these texts: JSON Lines, each with a "message" field',
  },
  stopAfter: {
    group: 'demo',
    kind: kinds.duration(0),
    help: 'Exit this long after the tour, instead of waiting for Ctrl-C',
  },

  config: { group: 'general', kind: kinds.path('FILE'), help: 'Read settings from a YAML or JSON file' },
  loglevel: {
    group: 'general',
    kind: kinds.oneOf('LEVEL', ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']),
    default: 'info',
    help: 'trace, debug, info, warn, error, fatal or silent',
  },
} as const satisfies Record<string, Option>;

export type OptionName = keyof typeof OPTIONS;

type ValueOf<O extends Option> =
  ReturnType<O['kind']['parse']> | (O extends { default: string } ? never : undefined);

/** Checked settings. Durations are in milliseconds and sizes in bytes. */
export type Config = { readonly [Name in OptionName]: ValueOf<(typeof OPTIONS)[Name]> };

export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[];

export const ENV_PREFIX = 'FLOW_TX_ERRORS_';

export function optionsIn(groups: readonly Group[]): [OptionName, Option][] {
  const all = OPTION_NAMES.map((name): [OptionName, Option] => [name, OPTIONS[name]]);
  return groups.flatMap((group) => all.filter(([, option]) => option.group === group));
}

/** `restAddr` gives `rest-addr`. */
export function flagOf(name: OptionName): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(name: OptionName): string {
  return ENV_PREFIX + flagOf(name).replaceAll('-', '_').toUpperCase();
}
