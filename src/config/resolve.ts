import { invalidArgument } from '../base/errors.js';
import { isLoopback } from '../base/loopback.js';
import { quote, quoteName, WITHHELD } from '../base/text.js';
import { formatAddress } from '../nodes/address.js';
import { presetOf } from './networks.js';
import {
  flagOf,
  nearest,
  OPTION_NAMES,
  optionNamed,
  OPTIONS,
  type Config,
  type Option,
  type OptionName,
} from './options.js';

/** The unparsed settings of one source, such as the flags or a file. `label` names a setting in errors. */
export type Layer = Map<OptionName, { readonly value: unknown; readonly label: string }>;

/** Makes a layer from the keys of a file or of a program's object. Unknown and repeated keys are refused. */
export function layerFrom(entries: Iterable<[string, unknown]>, source: string): Layer {
  const layer: Layer = new Map();
  for (const [key, value] of entries) {
    const name = optionNamed(key);
    if (!name) throw invalidArgument(`${source} has an ${unknownSetting(key, value)}`);
    if (name === 'config')
      throw invalidArgument(`${source} cannot name a config file; only the command line can`);
    if (layer.has(name)) throw invalidArgument(`${source} sets ${flagOf(name)} twice; keep one`);
    const option: Option = OPTIONS[name];
    if (value !== undefined && (value !== null || option.type.protectsData))
      layer.set(name, { value: value ?? '', label: `${flagOf(name)} in ${source}` });
  }
  return layer;
}

/** A key that has no value and resembles no setting is rather a stray value, so it is not repeated. */
export function unknownSetting(key: string, value: unknown): string {
  const near = nearest(key, OPTION_NAMES);
  if (near) return `unknown setting ${quoteName(key)}; did you mean ${flagOf(near)}?`;
  const isStray = (value ?? '') === '' || (typeof value === 'string' && optionNamed(value) !== undefined);
  return `unknown setting ${isStray ? WITHHELD : quoteName(key)}; flags.md lists the settings`;
}

/** Parses every setting. The first layer that has one wins; then comes `--network`, and last the default. */
export function resolveConfig(layers: readonly Layer[]): Config {
  const preset = presetOf({ network: settingOf('network', layers) });
  const presetLayer = layerFrom(Object.entries(preset?.settings ?? {}), '--network');
  // The preset's REST address belongs to the preset's own node.
  if (layers.some((layer) => layer.has('accessNode'))) presetLayer.delete('accessRestUrl');
  const all = [...layers, presetLayer];
  const parsed = Object.fromEntries(OPTION_NAMES.map((name) => [name, valueOf(name, all)])) as Config;
  // Two options choose the store, so a `--datadir` flag must also win over a database in a later layer.
  const storeLayer = layers.find((layer) => layer.has('databaseUrl') || layer.has('datadir'));
  const config = {
    ...parsed,
    databaseUrl: storeLayer?.has('databaseUrl') ? parsed.databaseUrl : undefined,
    storeTxResultErrorMessages: parsed.storeTxResultErrorMessages || parsed.role !== 'all',
  };
  const conflict = conflictIn(config);
  if (conflict) throw invalidArgument(conflict);
  return config;
}

/** Describes the first settings that are valid one by one, but not together. */
function conflictIn(config: Config): string | undefined {
  const { role, historic, startHeight, endHeight, adminAddr, webhookUrl, webhookFilter, indexAccounts } =
    config;
  if (role !== 'all' && !config.databaseUrl)
    return `--role ${role} shares a store with other processes, so it needs --database-url, and no --datadir`;
  if (role === 'indexer' && historic)
    return '--role indexer adds blocks, so it cannot go with --historic; drop one of them';
  if (config.liveOnly && startHeight !== undefined)
    return '--live-only starts at the head, so it cannot go with --start-height; drop one of them';
  if (startHeight !== undefined && endHeight !== undefined && startHeight > endHeight)
    return `--start-height ${startHeight} is above --end-height ${endHeight}; swap them`;
  if (adminAddr && !isLoopback(adminAddr.host) && config.adminToken === undefined)
    return `--admin-addr ${formatAddress(adminAddr)} can be reached from other machines, so it needs --admin-token`;
  if (config.gatewayRpcAddr && !config.accessNode)
    return '--gateway-rpc-addr stands in front of --access-node; give that too';
  if (config.gatewayRestAddr && !config.accessRestUrl)
    return '--gateway-rest-addr stands in front of --access-rest-url; give that too';
  if (webhookFilter?.needsAccounts && !indexAccounts)
    return '--webhook-filter names an account, so it needs --index-accounts';
  if (webhookFilter && !webhookUrl)
    return '--webhook-filter narrows what goes to --webhook-url; give that too';
  if (webhookUrl && !config.storeTxResultErrorMessages && !historic)
    return '--webhook-url needs a store to tell what is new; give --store-tx-result-error-messages';
  if (config.retainPerAccount !== undefined && !indexAccounts && !historic)
    return '--retain-per-account counts by account, so it needs --index-accounts';
  return undefined;
}

/** Parses one setting, whatever the others are. */
export function settingOf<Name extends OptionName>(name: Name, layers: readonly Layer[]): Config[Name] {
  return valueOf(name, layers) as Config[Name];
}

function valueOf(name: OptionName, layers: readonly Layer[]): unknown {
  const option: Option = OPTIONS[name];
  const given = layers.find((layer) => layer.has(name))?.get(name);
  const { value, label } = given ?? { value: option.default, label: name };
  return value === undefined ? undefined : option.type.parse(textOf(value, option, label), label);
}

function textOf(value: unknown, { type }: Option, label: string): string {
  if (type.takesJson && typeof value === 'object') return JSON.stringify(value);
  if (Array.isArray(value) && type.isList)
    return value.map((item) => scalarText(item ?? '', label)).join(',');
  const text = typeof value === 'number' ? `${value}${type.unit ?? ''}` : scalarText(value, label);
  if (text === '' && !type.isList)
    throw invalidArgument(`${label} is empty; give it a value or leave it out`);
  return text;
}

function scalarText(value: unknown, label: string): string {
  if (typeof value === 'string' || typeof value === 'boolean') return String(value).trim();
  throw invalidArgument(`${label} must be a single value, but is ${quote(value)}`);
}
