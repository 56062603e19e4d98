import { parseDocument, visit } from 'yaml';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { readTextFile } from '../../base/files.js';
import { oneLine } from '../../base/text.js';
import { layerFrom, type Layer } from './resolve.js';

const MAX_MIB = 0.25;

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const settings = parse(readTextFile(path, label, MAX_MIB), label) ?? new Map();
  if (!(settings instanceof Map)) {
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  }
  return layerFrom(
    Array.from(settings, ([key, value]): [string, unknown] => [String(key), value]),
    path,
  );
}

function parse(text: string, label: string): unknown {
  try {
    // Every value stays text, so that an id of digits alone is not rounded into a number.
    const document = parseDocument(text.replace(/\r\n?/g, '\n'), { schema: 'failsafe', logLevel: 'error' });
    if (document.errors[0]) throw document.errors[0];
    visit(document, {
      Scalar(_key, scalar) {
        if (scalar.type === 'PLAIN' && /^(null|~|)$/i.test(String(scalar.value))) scalar.value = null;
      },
    });
    return document.toJS({ mapAsMap: true });
  } catch (cause) {
    const [problem = ''] = messageOf(cause).split(/:?\n/);
    throw invalidArgument(`${label} is not valid YAML or JSON: ${oneLine(problem)}`, { cause });
  }
}
