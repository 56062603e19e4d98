import { distance } from 'fastest-levenshtein';
import { invalidArgument } from '../../base/errors.js';
import { asJson, plainName } from '../../base/json.js';
import { quote, quoteName } from '../../base/text.js';
import { formatAddress, isLoopback } from '../../flow/address.js';
import { presetOf } from './networks.js';
import { flagOf, OPTION_NAMES, OPTIONS, type Config, type Option, type OptionName } from './options.js';
import { parsePath } from './paths.js';

/** Settings from one place, each with what an error should call it. */
export type Layer = Map<OptionName, { readonly value: unknown; readonly label: string }>;

/** No message may repeat any part of their values. */
export const SECRET_OPTIONS: readonly OptionName[] = [
  'adminToken',
  'webhookSecret',
  'webhookUrl',
  'databaseUrl',
  'fullHistoryUrl',
];

/** The option that a key means, in any of `rest-addr`, `restAddr`, `REST_ADDR` and `--rest-addr`. */
export function optionNamed(key: string): OptionName | undefined {
  const wanted = plainName(key);
  return OPTION_NAMES.find((name) => plainName(name) === wanted);
}

/** The candidate that `word` was probably meant to be. */
export function nearest<Name extends string>(word: string, candidates: readonly Name[]): Name | undefined {
  const typed = plainName(word).slice(0, 100);
  const [best] = candidates
    .map((name) => ({ name, edits: distance(typed, plainName(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits < typed.length && best.edits <= Math.max(2, typed.length / 4)) return best.name;
  const isPartOf = (whole: string, part: string): boolean => part.length >= 3 && whole.includes(part);
  return candidates.find((name) => isPartOf(plainName(name), typed));
}

/** Makes a layer of the keys of a file or a program. Unknown and repeated keys are refused. */
export function layerFrom(entries: Iterable<[string, unknown]>, place: string): Layer {
  const layer: Layer = new Map();
  for (const [key, value] of entries) {
    const name = optionNamed(key);
    if (!name) {
      const near = nearest(key, OPTION_NAMES);
      const remedy = near ? `did you mean ${flagOf(near)}?` : 'flags.md lists the settings';
      throw invalidArgument(`${place} has an unknown setting ${quoteName(key)}; ${remedy}`);
    }
    if (name === 'config')
      throw invalidArgument(`${place} cannot name a config file; only the command line can`);
    if (layer.has(name)) throw invalidArgument(`${place} sets ${flagOf(name)} twice; keep one`);
    const option: Option = OPTIONS[name];
    if (value !== undefined && (value !== null || option.kind.protectsData))
      layer.set(name, { value: value ?? '', label: `${flagOf(name)} in ${place}` });
  }
  return layer;
}

/** Checks every setting. The first layer that has one wins; then comes `--network`, and last the default. */
export function resolveConfig(layers: readonly Layer[]): Config {
  const preset = presetOf({ network: valueOf('network', layers) as Config['network'] });
  const presetLayer = layerFrom(Object.entries(preset?.settings ?? {}), '--network');
  // The preset's REST address is that of the preset's own node.
  if (layers.some((layer) => layer.has('accessNode'))) presetLayer.delete('accessRestUrl');
  const all = [...layers, presetLayer];
  const config = withStore(
    Object.fromEntries(OPTION_NAMES.map((name) => [name, valueOf(name, all)])) as Config,
    layers,
  );
  checkRange(config);
  checkListeners(config);
  checkWebhook(config);
  checkRetention(config);
  return config;
}

/** A folder on the command line wins over a database in the environment or a file, as any setting does. */
function withStore(config: Config, layers: readonly Layer[]): Config {
  const { role, historic } = config;
  const chooser = layers.find((layer) => layer.has('databaseUrl') || layer.has('datadir'));
  const databaseUrl = chooser?.has('databaseUrl') ? config.databaseUrl : undefined;
  if (role !== 'all' && !databaseUrl)
    throw invalidArgument(
      `--role ${role} shares a store with other processes, so it needs --database-url, and no --datadir`,
    );
  if (role === 'indexer' && historic)
    throw invalidArgument('--role indexer adds blocks, so it cannot go with --historic; drop one of them');
  return {
    ...config,
    databaseUrl,
    storeTxResultErrorMessages: config.storeTxResultErrorMessages || role !== 'all',
  };
}

function valueOf(name: OptionName, layers: readonly Layer[]): unknown {
  const option: Option = OPTIONS[name];
  const given = layers.find((layer) => layer.has(name))?.get(name);
  const { value, label } = given ?? { value: option.default, label: name };
  return value === undefined ? undefined : option.kind.parse(textOf(value, option, label), label);
}

function textOf(value: unknown, { kind }: Option, label: string): string {
  if (kind.takesJson && typeof value === 'object') return asJson(value);
  if (Array.isArray(value) && kind.isList)
    return value.map((item) => scalarText(item ?? '', label)).join(',');
  const text = typeof value === 'number' ? `${value}${kind.unit ?? ''}` : scalarText(value, label);
  if (text === '' && !kind.isList)
    throw invalidArgument(`${label} is empty; give it a value or leave it out`);
  return kind.placeholder === 'FILE' || kind.placeholder === 'DIR' ? parsePath(text, label) : text;
}

function scalarText(value: unknown, label: string): string {
  if (typeof value === 'string' || typeof value === 'boolean') return String(value).trim();
  throw invalidArgument(`${label} must be a single value, but is ${quote(value)}`);
}

function checkRange({ startHeight, endHeight, liveOnly }: Config): void {
  if (liveOnly && startHeight !== undefined) {
    throw invalidArgument(
      '--live-only starts at the head, so it cannot go with --start-height; drop one of them',
    );
  }
  if (startHeight !== undefined && endHeight !== undefined && startHeight > endHeight) {
    throw invalidArgument(`--start-height ${startHeight} is above --end-height ${endHeight}; swap them`);
  }
}

function checkWebhook({
  webhookUrl,
  webhookFilter,
  storeTxResultErrorMessages,
  historic,
  indexAccounts,
}: Config): void {
  if (webhookFilter?.needsAccounts && !indexAccounts)
    throw invalidArgument('--webhook-filter names an account, so it needs --index-accounts');
  if (webhookFilter && !webhookUrl)
    throw invalidArgument('--webhook-filter narrows what goes to --webhook-url; give that too');
  if (webhookUrl && !storeTxResultErrorMessages && !historic)
    throw invalidArgument(
      '--webhook-url needs a store to tell what is new; give --store-tx-result-error-messages',
    );
}

function checkRetention({ retainPerAccount, indexAccounts, historic }: Config): void {
  if (retainPerAccount !== undefined && !indexAccounts && !historic)
    throw invalidArgument('--retain-per-account counts by account, so it needs --index-accounts');
}

function checkListeners({
  adminAddr,
  adminToken,
  gatewayRpcAddr,
  gatewayRestAddr,
  accessNode,
  accessRestUrl,
}: Config): void {
  if (adminAddr && !isLoopback(adminAddr.host) && adminToken === undefined) {
    throw invalidArgument(
      `--admin-addr ${formatAddress(adminAddr)} can be reached from other machines, so it needs --admin-token`,
    );
  }
  if (gatewayRpcAddr && !accessNode)
    throw invalidArgument('--gateway-rpc-addr stands in front of --access-node; give that too');
  if (gatewayRestAddr && !accessRestUrl)
    throw invalidArgument('--gateway-rest-addr stands in front of --access-rest-url; give that too');
}
