import { invalidArgument } from '../base/errors.js';
import { isObject, plainName } from '../base/json.js';
import { FREE_TEXT_OPTIONS, layerFrom, SECRET_OPTIONS, type Layer } from './resolve.js';
import { readYamlFile } from './yaml.js';

const MAX_MIB = 0.25;
/** The key `value` is that of a filter. */
const TEXT_KEYS = new Set([...SECRET_OPTIONS, ...FREE_TEXT_OPTIONS, 'value'].map(plainName));

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const settings = readYamlFile(path, label, MAX_MIB, (key) => TEXT_KEYS.has(plainName(key))) ?? {};
  if (!isObject(settings))
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  return layerFrom(
    Object.entries(settings).map(([key, value]) => [key, value ?? null]),
    path,
  );
}
