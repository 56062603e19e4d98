import { invalidArgument } from '../base/errors.js';
import { plainName } from '../base/json.js';
import { OPTIONS, type Option } from './options.js';
import { FREE_TEXT_OPTIONS, layerFrom, SECRET_OPTIONS, type Layer } from './resolve.js';
import { optionNamed } from './spelling.js';
import { readYamlFile } from './yaml.js';

const MAX_MIB = 0.25;
/** `value` is that of a filter. */
const TEXT_KEYS = new Set([...SECRET_OPTIONS, ...FREE_TEXT_OPTIONS, 'value'].map(plainName));

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const takesAnyText = (key: string): boolean => TEXT_KEYS.has(plainName(key));
  const settings = readYamlFile(path, label, { maxMiB: MAX_MIB, takesAnyText, mayWrap }) ?? new Map();
  if (!(settings instanceof Map)) {
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  }
  return layerFrom(
    Array.from(settings, ([key, value]): [string, unknown] => [String(key), value ?? null]),
    path,
  );
}

/** A list that blanks part has each of its words checked. */
function mayWrap(key: string): boolean {
  const name = optionNamed(key);
  const option: Option | undefined = name && OPTIONS[name];
  return option?.kind.isList === true && !option.kind.takesJson;
}
