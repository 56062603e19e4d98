import { distance } from 'fastest-levenshtein';
import { plainName } from '../base/json.js';
import { COMMAND_OPTIONS } from './command-options.js';
import { SERVICE_OPTIONS } from './service-options.js';
import type { ValueType } from './value-types.js';

export interface Option<Value = unknown> {
  readonly type: ValueType<Value, unknown>;
  /** The default is written as a user would type it. */
  readonly default?: string;
  /** Only the command line may give the option, so that it cannot stay behind in a file or the environment. */
  readonly isCommandLineOnly?: true;
  readonly help: string;
}

/** A command takes whole groups of options. */
const GROUPS = { ...SERVICE_OPTIONS, ...COMMAND_OPTIONS } satisfies Record<string, Record<string, Option>>;

export type OptionGroup = keyof typeof GROUPS;

export const OPTION_GROUPS = Object.keys(GROUPS) as OptionGroup[];

const GROUP_TITLES: Partial<Record<OptionGroup, string>> = {
  role: 'Several processes',
  pacing: 'Calls to nodes',
  range: 'Heights',
  clients: 'Serving the public',
  admin: 'Admin listener',
  token: 'Admin token',
  get: 'What to get',
  filter: 'Filters',
  resuming: 'Going on',
  client: 'Asking a server',
};

/** The heading of a group in help and in flags.md. Most groups just have their name. */
export function titleOf(group: OptionGroup): string {
  return GROUP_TITLES[group] ?? group.charAt(0).toUpperCase() + group.slice(1);
}

type NamesIn<Group> = Group extends unknown ? keyof Group : never;
type AnyGroup = (typeof GROUPS)[OptionGroup];

export type OptionName = NamesIn<AnyGroup>;

/** Every option by its name. Flags, environment variables, config files, help and flags.md all come from here. */
export const OPTIONS = Object.assign({}, ...Object.values(GROUPS)) as {
  readonly [Name in OptionName]: Extract<AnyGroup, Record<Name, Option>>[Name];
};

type ValueOf<O extends Option> =
  ReturnType<O['type']['parse']> | (O extends { default: string } ? never : undefined);

/** The parsed settings. Durations are in milliseconds and sizes in bytes. */
export type Config = { readonly [Name in OptionName]: ValueOf<(typeof OPTIONS)[Name]> };

type ServiceOptionName = NamesIn<(typeof SERVICE_OPTIONS)[keyof typeof SERVICE_OPTIONS]>;

/** The flags of `serve` in camelCase. Lists may be arrays, and timeouts numbers of milliseconds. */
export type ServiceConfig = {
  readonly [Name in Exclude<ServiceOptionName, 'config'>]?: (typeof OPTIONS)[Name]['type']['input'];
};

export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[];

export const ENV_PREFIX = 'FLOW_TX_ERRORS_';

export function optionsIn(groups: readonly OptionGroup[]): [OptionName, Option][] {
  return groups.flatMap((group) => Object.entries(GROUPS[group]) as [OptionName, Option][]);
}

/** `restAddr` gives `rest-addr`. */
export function flagOf(name: OptionName): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(name: OptionName): string {
  return ENV_PREFIX + flagOf(name).replaceAll('-', '_').toUpperCase();
}

/** Finds the option that a key names, whether it is spelled as `rest-addr`, `restAddr`, `REST_ADDR` or `--rest-addr`. */
export function optionNamed(key: string): OptionName | undefined {
  const wanted = plainName(key);
  return OPTION_NAMES.find((name) => plainName(name) === wanted);
}

/** Finds the candidate that a mistyped `word` was probably meant to be. */
export function nearest<Name extends string>(word: string, candidates: readonly Name[]): Name | undefined {
  const typed = plainName(word).slice(0, 100);
  const [best] = candidates
    .map((name) => ({ name, edits: distance(typed, plainName(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits < typed.length && best.edits <= Math.max(2, typed.length / 4)) return best.name;
  return candidates.find((name) => typed.length >= 3 && plainName(name).includes(typed));
}

/** Names the store in a message, without a password. */
export function storeName({ datadir, databaseUrl }: Pick<Config, 'datadir'> & Partial<Config>): string {
  return databaseUrl?.label ?? datadir;
}
