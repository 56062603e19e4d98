import type { AlertFilter } from '../../alerts/new-groups.js';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { isObject, parseUserJson } from '../../base/json.js';
import { checkNames, parseFilter } from '../../model/query/arguments.js';
import { parseFilterList } from '../../model/query/filter-list.js';
import { CRITERIA_PARAMETERS } from '../../model/schema/parameters.js';
import { secretUrl, type ValueType } from '../value-types.js';

/** As in the query of a search, `error_code=1101&contract=0x01`; or JSON with the filters of a stream. */
const alertFilter: ValueType<AlertFilter> = {
  placeholder: 'FILTER',
  takesJson: true,
  parse(text, name) {
    try {
      return /^[[{]/.test(text) ? streamFiltersIn(text) : searchQueryIn(text);
    } catch (cause) {
      throw invalidArgument(`in ${name}, ${messageOf(cause)}`, { cause });
    }
  },
};

function searchQueryIn(text: string): AlertFilter {
  const query = new URLSearchParams(
    text
      .split(/([&=])/)
      .map((part) => part.trim())
      .join(''),
  );
  const names = [...query.keys()];
  checkNames(names, CRITERIA_PARAMETERS, 'a query, as in error_code=1101&q=balance,');
  const repeated = names.find((parameter, position) => names.indexOf(parameter) < position);
  if (repeated) throw invalidArgument(`${repeated} is given more than once`);
  const { criteria } = parseFilter(Object.fromEntries(query));
  return { criteria, needsAccounts: criteria.account !== undefined };
}

/** `{filters, filter_op}`, or just the list, or just one filter. */
function streamFiltersIn(text: string): AlertFilter {
  const json = parseUserJson(text, 'the filter');
  if (!isObject(json) || !('filters' in json)) return parseFilterList('errors', [json].flat(), 'and');
  checkNames(Object.keys(json), { filters: 0, filter_op: 0 }, 'it');
  return parseFilterList('errors', json.filters, json.filter_op);
}

const SECRET_PREFIX = 'whsec_';

/** The key that signs. The error never repeats it. */
const webhookKey: ValueType<Buffer> = {
  placeholder: 'SECRET',
  parse(text, name) {
    if (!text.startsWith(SECRET_PREFIX)) return Buffer.from(text);
    const encoded = text.slice(SECRET_PREFIX.length);
    // One digit past a group of four is no byte, and would be dropped.
    const digits = /^([A-Za-z\d+/]{2,})={0,2}$/.exec(encoded)?.[1];
    if (digits && digits.length % 4 !== 1) return Buffer.from(encoded, 'base64');
    throw invalidArgument(`${name} begins with ${SECRET_PREFIX}, so the rest must be base64`);
  },
};

export const ALERT_OPTIONS = {
  webhookUrl: {
    group: 'alerts',
    kind: secretUrl,
    help: 'Post here when a block that is sealed after the start brings a new kind of failure',
  },
  webhookSecret: {
    group: 'alerts',
    kind: webhookKey,
    help: 'Sign the posts as Standard Webhooks are: whsec_ and base64, or any other text as the key itself',
  },
  webhookFilter: {
    group: 'alerts',
    kind: alertFilter,
    help: 'Post only what this search finds, as in contract=0x1654653399040a61&error_code=1101; or the filters of a stream, as JSON',
  },
} as const;
