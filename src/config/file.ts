import { invalidArgument } from '../base/errors.js';
import { isObject, plainName } from '../base/json.js';
import { optionNamed, OPTIONS } from './options.js';
import { layerFrom, type Layer } from './resolve.js';
import type { ValueType } from './value-types.js';
import { readYamlFile } from './yaml.js';

const MAX_MIB = 0.25;

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const settings = readYamlFile(path, label, MAX_MIB, isFreeText) ?? {};
  if (!isObject(settings))
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  return layerFrom(
    Object.entries(settings).map(([key, value]) => [key, value ?? null]),
    path,
  );
}

/** The key `value` is that of a filter. */
function isFreeText(key: string): boolean {
  const name = optionNamed(key);
  const type: ValueType<unknown, unknown> | undefined = name && OPTIONS[name].type;
  return type?.isSecret ?? type?.isFreeText ?? plainName(key) === 'value';
}
