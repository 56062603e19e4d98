import { ALERT_OPTIONS } from './options/alerts.js';
import { ARCHIVE_OPTIONS } from './options/archive.js';
import { CLIENT_OPTIONS } from './options/clients.js';
import { COMMAND_LINE_OPTIONS } from './options/command-line.js';
import { GET_OPTIONS } from './options/get.js';
import { INDEXING_OPTIONS } from './options/indexing.js';
import { JOB_OPTIONS } from './options/jobs.js';
import { ADMIN_OPTIONS, GATEWAY_OPTIONS, SERVING_OPTIONS } from './options/listeners.js';
import { NODE_OPTIONS } from './options/nodes.js';
import { REPAIR_OPTIONS } from './options/repair.js';
import { RETENTION_OPTIONS } from './options/retention.js';
import { SEARCH_OPTIONS } from './options/search.js';
import { STORE_OPTIONS } from './options/store.js';
import { STREAM_OPTIONS } from './options/streams.js';
import { TAIL_OPTIONS } from './options/tail.js';
import { TIER_OPTIONS } from './options/tiers.js';
import type { ValueType } from './value-types.js';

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
  proxy: 'Proxy',
  demo: 'Demo',
  general: 'General',
} as const;

export type OptionGroup = keyof typeof GROUPS;

export const SERVE_GROUPS = [
  'store',
  'role',
  'nodes',
  'pacing',
  'range',
  'indexing',
  'retention',
  'serving',
  'streams',
  'clients',
  'tiers',
  'gateway',
  'admin',
  'token',
  'alerts',
  'proxy',
  'general',
] as const;

export interface Option<Value = unknown> {
  readonly group: OptionGroup;
  readonly kind: ValueType<Value, unknown>;
  /** As a user would type it. */
  readonly default?: string;
  /** What the flag means without a value. Unless given, it needs one. */
  readonly whenBare?: string;
  /** Only the command line may give it, so that it cannot stay behind in a file or the environment. */
  readonly isForOneRun?: true;
  readonly help: string;
}

/** Every setting, once. Flags, environment variables, config files, help and flags.md all come from here. */
export const OPTIONS = {
  ...STORE_OPTIONS,
  ...NODE_OPTIONS,
  ...INDEXING_OPTIONS,
  ...RETENTION_OPTIONS,
  ...SERVING_OPTIONS,
  ...STREAM_OPTIONS,
  ...CLIENT_OPTIONS,
  ...TIER_OPTIONS,
  ...GATEWAY_OPTIONS,
  ...ADMIN_OPTIONS,
  ...JOB_OPTIONS,
  ...GET_OPTIONS,
  ...ALERT_OPTIONS,
  ...SEARCH_OPTIONS,
  ...TAIL_OPTIONS,
  ...ARCHIVE_OPTIONS,
  ...REPAIR_OPTIONS,
  ...COMMAND_LINE_OPTIONS,
} as const satisfies Record<string, Option>;

export type OptionName = keyof typeof OPTIONS;

type ValueOf<O extends Option> =
  ReturnType<O['kind']['parse']> | (O extends { default: string } ? never : undefined);

/** Checked settings. Durations are in milliseconds and sizes in bytes. */
export type Config = { readonly [Name in OptionName]: ValueOf<(typeof OPTIONS)[Name]> };

type ServeOptionName = {
  [Name in OptionName]: (typeof OPTIONS)[Name]['group'] extends (typeof SERVE_GROUPS)[number] ? Name : never;
}[OptionName];

/** The flags of `serve` in camelCase. Lists may be arrays, and timeouts numbers of milliseconds. */
export type ServiceConfig = {
  readonly [Name in Exclude<ServeOptionName, 'config'>]?: (typeof OPTIONS)[Name]['kind']['input'];
};

export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[];

export const ENV_PREFIX = 'FLOW_TX_ERRORS_';

export function optionsIn(groups: readonly OptionGroup[]): [OptionName, Option][] {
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
