import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import proxyAddr from '@fastify/proxy-addr';
import type { ProxyTrust } from '../api/clients/client-address.js';
import type { Location } from '../archive/storage/storage.js';
import { tryParseBoolean } from '../base/booleans.js';
import { invalidArgument, messageOf } from '../base/errors.js';
import { isObject, parseUserJson, tryParseJson } from '../base/json.js';
import { ambiguityIn, parseDuration, parseSize } from '../base/quantities.js';
import { quote } from '../base/text.js';
import { parseId } from '../model/ids.js';
import { checkNames } from '../model/query/arguments.js';
import { parseFilterList } from '../model/query/filter-list.js';
import type { Matcher } from '../model/query/matcher.js';
import { parseSearchQuery } from '../model/query/search-query.js';
import { CRITERIA_PARAMETERS } from '../model/schema/parameters.js';
import type { StreamFilter } from '../model/schema/stream.js';
import { AccessHeaders } from '../nodes/access-headers.js';
import { parseNodeAddress } from '../nodes/address.js';
import { checkIdentities, type ExecutionIdentity } from '../nodes/identities.js';
import type { InstanceAddress } from '../read/tiers/instance.js';
import { parseDatabaseUrl, type DatabaseAddress } from '../store/postgres/address.js';
import { itemsOf, parsePath, rate, type ListInput, type NumberInput, type ValueType } from './value-types.js';

// The value types that belong to one feature. The general ones are in value-types.ts.

export const databaseUrl: ValueType<DatabaseAddress> = {
  placeholder: 'URL',
  protectsData: true,
  isSecret: true,
  parse: parseDatabaseUrl,
};

export const executionNodeList: ValueType<{ named: ExecutionIdentity[]; discover: boolean }, ListInput> = {
  placeholder: 'ID@HOST:PORT,...',
  isList: true,
  parse(text, name) {
    const items = itemsOf(
      text
        .split('@')
        .map((part) => part.trim())
        .join('@'),
    );
    const isDiscover = (item: string): boolean => item.toLowerCase() === 'discover';
    const named = items.filter((item) => !isDiscover(item)).map((item) => parseExecutionNode(item, name));
    checkIdentities(named, name);
    return { named, discover: items.some(isDiscover) };
  },
};

function parseExecutionNode(item: string, name: string): ExecutionIdentity {
  const [idText = '', addressText, ...rest] = item.split('@');
  // A colon before the `@` begins a password. `quote` can hide that only if it sees the whole item.
  if (addressText === undefined || rest.length > 0 || idText.includes(':')) {
    throw invalidArgument(
      `each item of ${name} must be <node id>@host:port or "discover", but one is ${quote(item)}`,
    );
  }
  const nodeId = parseId(idText, `a node id in ${name}`);
  return { id: nodeId, address: parseNodeAddress(addressText, `an address in ${name}`) };
}

/** Headers are separated by line breaks, because a value may hold commas. A file may also give a list or a map. */
export const headerList: ValueType<AccessHeaders, ListInput | Readonly<Record<string, string>>> = {
  placeholder: '"NAME: VALUE"',
  isSecret: true,
  isFreeText: true,
  isList: true,
  takesJson: true,
  parse(text, name) {
    const items = /^[[{]/.test(text) ? parseUserJson(text, name) : text.split(/[\r\n]+/).filter(Boolean);
    const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
    const linesOf = (item: unknown): string[] =>
      isObject(item)
        ? Object.entries(item).map(([key, value]) => `${key}: ${textOf(value)}`)
        : [textOf(item)];
    return new AccessHeaders([items].flat().flatMap(linesOf), name);
  },
};

/** A store takes about this much with nothing in it. */
const MIN_STORE_BYTES = 64 * 1024;

function checkUnambiguous(text: string, name: string): void {
  const doubt = ambiguityIn(text);
  if (doubt) throw invalidArgument(`${name} is ${quote(text)}, ${doubt}`);
}

/** The value is in milliseconds. Even a program must give a unit, because a mistake here could remove everything. */
export const retainedAge: ValueType<number> = {
  placeholder: 'DURATION',
  parse(text, name) {
    const ms = parseDuration(text, name);
    checkUnambiguous(text, name);
    if (ms > 0) return ms;
    throw invalidArgument(
      `${name} is 0, which would remove every block; leave it out for no limit, or give --retain-blocks 0 to keep only what is protected`,
    );
  },
};

export const storeSize: ValueType<number, NumberInput> = {
  placeholder: 'SIZE',
  parse(text, name) {
    const bytes = parseSize(text, name);
    checkUnambiguous(text, name);
    if (bytes >= MIN_STORE_BYTES) return bytes;
    throw invalidArgument(`${name} must be 64KiB or more, with a unit as in 20GB, but is ${quote(text)}`);
  },
};

const NAMED_RANGES = new Map([
  ['loopback', ['loopback']],
  ['private', ['uniquelocal', 'linklocal']],
]);

export const trustedProxies: ValueType<ProxyTrust | undefined, ListInput | boolean> = {
  placeholder: 'ADDRESS,...',
  whenBare: 'true',
  isList: true,
  parse(text, name) {
    const items = itemsOf(text.toLowerCase());
    const isOn = items.length > 0 && tryParseBoolean(items.join());
    if (isOn === false) return undefined;
    if (isOn === undefined)
      return proxyAddr.compile(items.flatMap((item) => NAMED_RANGES.get(item) ?? rangeIn(item, name)));
    // Only one hop is trusted, because the client behind that proxy may have a private address too.
    const isNear = proxyAddr.compile([...NAMED_RANGES.values()].flat());
    return (address, hop) => hop === 0 && isNear(address, hop);
  },
};

/** This check is stricter than proxy-addr, which takes `2` and `010.1` for addresses. */
function rangeIn(item: string, name: string): string {
  const [, address = '', bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(item) ?? [];
  const version = isIP(address);
  if (version === 0 || address.includes('%') || Number(bits) > (version === 4 ? 32 : 128))
    throw invalidArgument(
      `${name} takes true alone, or a list of addresses, ranges such as 10.0.0.0/8, loopback and private, but has ${quote(item)}`,
    );
  if (Number(bits) === 0)
    throw invalidArgument(`${item} in ${name} would let every client choose its address; name the proxies`);
  return item;
}

export const rateOrOff: ValueType<number | undefined, NumberInput | false> = {
  placeholder: 'N',
  parse: (text, name) => (tryParseBoolean(text) === false ? undefined : rate.parse(text, name)),
};

const MAX_INSTANCES = 32;

/** The errors never repeat an item, which may hold a password. */
export const instanceList: ValueType<InstanceAddress[], ListInput> = {
  placeholder: 'URL,...',
  isSecret: true,
  isList: true,
  parse(text, name) {
    const items = itemsOf(text);
    if (items.length > MAX_INSTANCES)
      throw invalidArgument(`${name} takes at most ${MAX_INSTANCES} instances, but has ${items.length}`);
    const instances = items.map((item, position) => parseInstance(item, `item ${position + 1} of ${name}`));
    return instances.filter(
      (one, position) => instances.findIndex(({ url }) => url === one.url) === position,
    );
  },
};

function parseInstance(text: string, name: string): InstanceAddress {
  // Without its scheme, an item could be one half of a password that holds a comma.
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  // An `@` in the path is the end of a password that holds a slash.
  if (!url || url.pathname.includes('@')) {
    throw invalidArgument(
      `${name} must be an instance's REST address, such as http://127.0.0.1:8071; percent-encode a password in it`,
    );
  }
  if (url.search || url.hash)
    throw invalidArgument(`${name} must end with its host or a path prefix; drop what follows ? or #`);
  const bare = url.origin + url.pathname.replace(/\/+$/, '');
  if (!url.username && !url.password) return { url: bare };
  const credentials = Buffer.from(`${unescape(url.username)}:${unescape(url.password)}`);
  return { url: bare, authorization: `Basic ${credentials.toString('base64')}` };
}

/** Takes the query of a search, as in `error_code=1101&contract=0x01`, or the filters of a stream as JSON. */
export const alertFilter: ValueType<Matcher, string | object> = {
  placeholder: 'FILTER',
  isFreeText: true,
  takesJson: true,
  parse(text, name) {
    try {
      return /^[[{]/.test(text) ? streamFiltersIn(text) : searchQueryIn(text);
    } catch (cause) {
      throw invalidArgument(`in ${name}, ${messageOf(cause)}`, { cause });
    }
  },
};

function searchQueryIn(text: string): Matcher {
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
  return parseSearchQuery(Object.fromEntries(query));
}

/** The JSON may be `{filters, filter_op}`, a list of filters, or one filter. */
function streamFiltersIn(text: string): Matcher {
  const json = parseUserJson(text, 'the filter');
  if (!isObject(json) || !('filters' in json)) return parseFilterList('errors', [json].flat(), 'and');
  checkNames(Object.keys(json), { filters: 0, filter_op: 0 }, 'it');
  return parseFilterList('errors', json.filters, json.filter_op);
}

const SECRET_PREFIX = 'whsec_';

/** The value is the key with which posts are signed. */
export const webhookKey: ValueType<Buffer> = {
  placeholder: 'SECRET',
  isSecret: true,
  isFreeText: true,
  parse(text, name) {
    if (!text.startsWith(SECRET_PREFIX)) return Buffer.from(text);
    const encoded = text.slice(SECRET_PREFIX.length);
    // A single base64 digit after a group of four encodes no byte, and would be dropped silently.
    const digits = /^([A-Za-z\d+/]{2,})={0,2}$/.exec(encoded)?.[1];
    if (digits && digits.length % 4 !== 1) return Buffer.from(encoded, 'base64');
    throw invalidArgument(`${name} begins with ${SECRET_PREFIX}, so the rest must be base64`);
  },
};

export const streamFilters: ValueType<StreamFilter[]> = {
  placeholder: 'FILTER',
  isFreeText: true,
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
  throw invalidArgument(
    `${name} must be JSON or "<field> <operator> <value>", as in "error_code eq 1101", but is ${quote(given)}`,
  );
}

/** Only null and quoted strings are read as JSON. A number stays text, because it may be an id of digits alone. */
function valueIn(text: string): string | null {
  const json = tryParseJson(text);
  return json === null || typeof json === 'string' ? json : text;
}

export const archiveLocation: ValueType<Location> = {
  placeholder: 'URL',
  parse(text, name) {
    if (!/^([a-z][a-z\d+.-]*:\/\/|(s3|file):)/i.test(text))
      return { kind: 'folder', path: parsePath(text, name) };
    if (/^[^/]*\/\/[^/]*@/.test(text))
      throw invalidArgument(
        `${name} must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`,
      );
    const [, bucket, path = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/i.exec(text) ?? [];
    const folders = path.split('/').filter((folder) => folder !== '');
    if (bucket && !folders.some((folder) => /^\.\.?$/.test(folder)))
      return { kind: 's3', bucket, prefix: folders.map((folder) => `${folder}/`).join('') };
    try {
      return { kind: 'folder', path: fileURLToPath(text) };
    } catch {
      // Its cause would hold the whole text.
      const forms = 'a folder, file:///folder or s3://bucket/prefix';
      throw invalidArgument(`${name} must be ${forms}, but is ${quote(text)}`);
    }
  },
};

export const region: ValueType<string> = {
  placeholder: 'REGION',
  parse(text, name) {
    if (/^[a-z\d-]{1,63}$/i.test(text)) return text;
    throw invalidArgument(`${name} must be a region such as us-east-1, but is ${quote(text)}`);
  },
};
