import { invalidArgument } from '../../base/errors.js';
import { isObject, parseUserJson, tryParseJson } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { StreamFilter } from '../../model/schema/stream.js';
import * as kinds from '../value-types.js';

const filters: kinds.ValueType<StreamFilter[]> = {
  placeholder: 'FILTER',
  isList: true,
  takesJson: true,
  parse: filtersIn,
};

/** Only the form is checked here. Fields, operators and values are checked where the stream is served. */
function filtersIn(given: unknown, name: string): StreamFilter[] {
  if (Array.isArray(given)) return given.flatMap((item) => filtersIn(item, name));
  if (isObject(given)) return [given as unknown as StreamFilter];
  const text = typeof given === 'string' ? given.trim() : '';
  if (/^[[{]/.test(text)) return filtersIn(parseUserJson(text, name), name);
  const [, field, operator, value] = /^(\w+)\s+(\w+)\s+(.+)$/s.exec(text) ?? [];
  if (value !== undefined) return filtersIn({ field, operator, value: valueIn(value) }, name);
  throw invalidArgument(`${name} must be JSON or "<field> <operator> <value>", as in "error_code eq 1101", but is ${quote(given)}`);
}

/** Numbers stay text, because an id of digits alone is not one. */
function valueIn(text: string): string | null {
  const json = tryParseJson(text);
  return json === null || typeof json === 'string' ? json : text;
}

/** The settings of `tail`. */
export const TAIL_OPTIONS = {
  subject: {
    group: 'tail',
    kind: kinds.oneOf('SUBJECT', ['errors', 'blocks']),
    default: 'errors',
    help: "errors, or blocks for each change of a block's state",
  },
  startFrom: {
    group: 'tail',
    kind: kinds.parameter('BOUND'),
    help: 'A height, -N for N below the head, a time, or a duration before now such as -24h. 0, the default, is the head',
  },
  readUntil: {
    group: 'tail',
    kind: kinds.parameter('BOUND'),
    help: 'The last block, in the same forms. 0, the default, is no end',
  },
  ignoreLive: { group: 'tail', kind: kinds.onOff, default: 'false', help: 'End at the present head' },
  skipPruned: {
    group: 'tail',
    kind: kinds.onOff,
    default: 'false',
    help: 'Where pruning overtakes the stream, note a gap and go on, in place of failing',
  },
  filter: {
    group: 'tail',
    kind: filters,
    help: 'As in "error_code eq 1101", with eq, ne, gt, lt, gte, lte, contains, starts_with or ends_with; or as JSON. For several, repeat it or give a JSON list',
  },
  filterOp: {
    group: 'tail',
    kind: kinds.oneOf('and|or', ['and', 'or']),
    default: 'and',
    help: 'Whether all filters must hold, or one. Flags such as --error-code count as filters',
  },
} as const;
