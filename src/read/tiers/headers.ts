/** The headers by which instances forward a lookup. docs/retention.md names them for proxies. */
export const HEADERS = {
  /** Reply: the instance that answered, if it is not the one that was asked. */
  servedBy: 'Served-By',
  /** Reply: the chain of the instance that was asked, or `UNNAMED_CHAIN`. */
  chain: 'Handover-Chain',
  /** Reply: the lookup's `subject`. It ties an error, whose body has no ids, to its lookup. */
  subject: 'Handover-Subject',
  /** Reply: the instance's `TierSummary`, in a lookup by transaction id. */
  summary: 'Handover-Survey',
  /** Both ways: the id of each instance that has forwarded this lookup. */
  trail: 'Handover-Trail',
  /** Request: how many milliseconds the forwarding instance waits. */
  timeout: 'Handover-Patience',
} as const;

export const UNNAMED_CHAIN = '-';

/** The most instances that may forward one lookup. */
export const MAX_TRAIL = 16;

/** Anyone can send the header, so whatever is not an instance id is dropped. */
export function trailIn(header: unknown): string[] {
  const items = typeof header === 'string' ? header.split(/\s*,\s*/) : [];
  return items.filter((item) => /^[\da-f]{16}$/.test(item)).slice(0, MAX_TRAIL);
}

/** What replies and metrics call the instance at this position of `--full-history-url`. */
export function instanceName(position: number): string {
  return `instance-${position + 1}`;
}

/** Who answered, given the `Served-By` of the instance `name`. `instance-2.1` is the first in the list of our second. */
export function servedByIn(name: string, header: string | null): string {
  return name + (/^instance-([\d.]{1,50})$/.exec(header ?? '')?.[1]?.replace(/^/, '.') ?? '');
}
