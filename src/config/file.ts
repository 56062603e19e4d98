import { invalidArgument } from '../base/errors.js';
import { isObject, plainName } from '../base/json.js';
import { optionNamed, OPTIONS } from './options.js';
import { layerFrom, unknownSetting, type Layer } from './resolve.js';
import type { ValueType } from './value-types.js';
import { readYamlFile, type ValueTraits } from './yaml.js';

const MAX_MIB = 0.25;

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const problemOf = (key: string, value: unknown): string | undefined =>
    optionNamed(key) ? undefined : unknownSetting(key, value);
  const settings = readYamlFile(path, label, MAX_MIB, traitsOf, problemOf) ?? {};
  if (!isObject(settings))
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  return layerFrom(
    Object.entries(settings).map(([key, value]) => [key, value ?? null]),
    path,
  );
}

/** All that lies within a secret is free text. Within a filter, only the key `value` is. */
function traitsOf([setting = '', ...inner]: string[]): ValueTraits {
  const name = optionNamed(setting);
  const type: ValueType<unknown, unknown> | undefined = name && OPTIONS[name].type;
  const isText = inner.length === 0 ? type?.isFreeText : plainName(inner.at(-1) ?? '') === 'value';
  return { isFreeText: type?.isSecret ?? isText, mayWrap: type?.isList && !type.takesJson };
}
