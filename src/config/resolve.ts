import { invalidArgument } from '../base/errors.js';
import { quote, quoteName } from '../base/text.js';
import { checkCombinations } from './combinations.js';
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

/** Settings from one place, each with what an error should call it. */
export type Layer = Map<OptionName, { readonly value: unknown; readonly label: string }>;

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
    if (value !== undefined && (value !== null || option.type.protectsData))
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
  checkCombinations(config);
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
