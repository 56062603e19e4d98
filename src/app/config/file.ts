import { Lexer, parseDocument, Parser, visit } from 'yaml';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { readTextFile } from '../../base/files.js';
import { oneLine } from '../../base/text.js';
import { layerFrom, type Layer } from './resolve.js';

const MAX_MIB = 0.25;
const MAX_DEPTH = 16;

/** Reads `--config`: YAML or JSON, with the names of the flags as its keys. */
export function readConfigFile(path: string): Layer {
  const label = `--config ${path}`;
  const settings = readYamlFile(path, label, MAX_MIB) ?? new Map();
  if (!(settings instanceof Map)) {
    throw invalidArgument(`${label} must hold "name: value" pairs, such as "access-node: 127.0.0.1:9000"`);
  }
  return layerFrom(
    Array.from(settings, ([key, value]): [string, unknown] => [String(key), value ?? null]),
    path,
  );
}

/** YAML or JSON. Each object is a `Map`, and each scalar a text, null, or undefined where it was left blank. */
export function readYamlFile(path: string, label: string, maxMib: number): unknown {
  return parse(readTextFile(path, label, maxMib).replace(/\r\n?/g, '\n').replaceAll('\u00a0', ' '), label);
}

function parse(text: string, label: string): unknown {
  try {
    checkDepth(text);
    // Every value stays text, so that an id of digits alone is not rounded into a number.
    const document = parseDocument(text, { schema: 'failsafe', logLevel: 'error' });
    if (document.errors[0]) throw document.errors[0];
    visit(document, {
      Scalar(_key, scalar) {
        if (scalar.type === 'PLAIN' && /^(null|~|)$/i.test(String(scalar.value)))
          scalar.value = scalar.value === '' ? undefined : null;
      },
    });
    return document.toJS({ mapAsMap: true });
  } catch (cause) {
    const [problem = ''] = messageOf(cause).split(/:?\n/);
    throw invalidArgument(`${label} is not valid YAML or JSON: ${oneLine(problem)}`, { cause });
  }
}

// Building the document recurses, and running out of stack there can abort the process.
function checkDepth(text: string): void {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    Array.from(parser.next(lexeme));
    if (parser.stack.length > MAX_DEPTH) throw new Error(`it is nested more than ${MAX_DEPTH} deep`);
  }
}
