import { isIP } from 'node:net';
import proxyAddr from '@fastify/proxy-addr';
import { tryParseBoolean } from '../../base/booleans.js';
import type { ProxyTrust } from '../../api/clients/client-address.js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import * as kinds from '../value-types.js';

const NAMED_RANGES = new Map([
  ['loopback', ['loopback']],
  ['private', ['uniquelocal', 'linklocal']],
]);

const proxies: kinds.ValueType<ProxyTrust | undefined, kinds.ListInput | boolean> = {
  placeholder: 'ADDRESS,...',
  isList: true,
  parse(text, name) {
    const items = kinds.itemsOf(text.toLowerCase());
    const isOn = items.length > 0 && tryParseBoolean(items.join());
    if (isOn === false) return undefined;
    if (isOn === undefined)
      return proxyAddr.compile(items.flatMap((item) => NAMED_RANGES.get(item) ?? rangeIn(item, name)));
    // One hop only: the client behind that proxy may well have a private address too.
    const isNear = proxyAddr.compile([...NAMED_RANGES.values()].flat());
    return (address, hop) => hop === 0 && isNear(address, hop);
  },
};

/** Stricter than proxy-addr, which takes `2` and `010.1` for addresses. */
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

const rateOrOff: kinds.ValueType<number | undefined, kinds.NumberInput | false> = {
  placeholder: 'N',
  parse: (text, name) => (tryParseBoolean(text) === false ? undefined : kinds.rate.parse(text, name)),
};

/** What one client may take, and how it is told from the next. */
export const CLIENT_OPTIONS = {
  rateLimit: {
    group: 'clients',
    kind: rateOrOff,
    help: 'The most requests a second from one client address, over REST, gRPC, streams and the gateway together; 0 for no limit',
  },
  maxStreamsPerAddress: {
    group: 'clients',
    kind: kinds.wholeNumber(1, 1_000_000),
    help: 'The most sockets of /v1/stream at once from one client address',
  },
  trustProxy: {
    group: 'clients',
    kind: proxies,
    whenBare: 'true',
    help: 'The proxies whose X-Forwarded-For is believed: addresses, CIDR ranges, loopback or private. Alone or as true, one proxy at a loopback or private address',
  },
} as const;
