import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

export const FORWARDED_FOR = 'x-forwarded-for';

/** Says whether the proxy at `address` is trusted to name its client. The peer itself is hop 0. */
export type ProxyTrust = (address: string, hop: number) => boolean;

/** What a request says of where it comes from. */
export interface Origin {
  /** The peer's address is undefined once the connection is gone. */
  readonly peer: string | undefined;
  readonly forwardedFor: string | readonly string[] | undefined;
}

/** One subscriber has a whole /64, and can take a new address from it for each request. */
const IPV6_NETWORK_GROUPS = 4;

/**
 * Names the client: an IPv4 address or an IPv6 network. Each proxy appends its own peer, so the list is
 * read from the right, and only as far as its writers are trusted. The rest is the client's own text.
 */
export function clientAddress({ peer, forwardedFor }: Origin, trust: ProxyTrust | undefined): string {
  let address = addressIn(peer);
  if (address === undefined) return 'unknown';
  if (!trust || !forwardedFor) return nameOf(address);
  let entries: string[] | undefined;
  for (let hop = 0; trust(address, hop); hop++) {
    entries ??= String(forwardedFor).split(',');
    const next = addressIn(entries.pop());
    if (next === undefined) break;
    address = next;
  }
  return nameOf(address);
}

/** Takes the address out of an entry. Some proxies add the port, which differs for each connection. */
function addressIn(entry = ''): string | undefined {
  const text = entry.trim();
  const [, ipv6, ipv4] = /^(?:\[(.*)\](?::\d+)?|([\d.]+):\d+)$/.exec(text) ?? [];
  const [address = ''] = (ipv6 ?? ipv4 ?? text).split('%', 1);
  return isIP(address) === 0 ? undefined : address;
}

/** The result is always a new string, because a slice would keep its whole header in memory. */
function nameOf(address: string): string {
  const parsed = ipaddr.process(address);
  if (parsed instanceof ipaddr.IPv4) return parsed.toString();
  const groups = parsed.parts.slice(0, IPV6_NETWORK_GROUPS).map((group) => group.toString(16));
  return `${groups.join(':')}::/64`;
}
