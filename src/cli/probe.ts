import { CONFIRMED_HEADER, EXPECTED_HEADER } from '../api/expected-server.js';
import type { Audience } from '../base/errors.js';
import { whyFetchFailed } from '../base/fetch-failure.js';
import { fetchFor } from '../base/outbound.js';
import { formatAddress, type HostPort } from '../nodes/address.js';

const TIMEOUT_MS = 4000;
const LOOPBACK_OF: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '[::]': '[::1]' };

export interface FoundListener {
  readonly url: URL;
  readonly audience: Audience;
  /** What the server can do with its store: a `StoreAccess`. */
  readonly access: string | undefined;
  readonly needsToken: boolean;
}

export interface Probed {
  readonly listener?: FoundListener;
  readonly whyNot?: string;
  /** A server of this program answers, but has other settings. */
  readonly isAnother?: boolean;
}

/** Asks a listener, without any token, whether its server has the fingerprint. */
export async function probe(address: HostPort, audience: Audience, fingerprint: string): Promise<Probed> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const url = new URL(`http://${formatAddress(address)}`);
    url.hostname = LOOPBACK_OF[url.hostname] ?? url.hostname;
    const request = { headers: { [EXPECTED_HEADER]: fingerprint }, redirect: 'manual', signal } as const;
    const { status, headers, body } = await fetchFor(false)(new URL('healthz', url), request);
    await body?.cancel();
    const [confirmed, access] = headers.get(CONFIRMED_HEADER)?.split(' ') ?? [];
    if (confirmed === audience) return { listener: { url, audience, access, needsToken: status === 401 } };
    if (status !== 409)
      return { whyNot: `what answers at ${url.host} is another program, or an older version` };
    return {
      whyNot: `the server at ${url.host} has another store or Access node than these settings, and is not used; to use it, give --server ${url.origin}`,
      isAnother: true,
    };
  } catch (error) {
    const why = signal.aborted ? `within ${TIMEOUT_MS / 1000} seconds` : `(${whyFetchFailed(error)})`;
    return {
      whyNot: `no server answers at ${formatAddress(address)} ${why}; it is stopped, or still starting`,
    };
  }
}
