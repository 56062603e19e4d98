import { EXPECTED_HEADER } from '../api/expected-server.js';
import { agentFor, fetchFor } from '../base/outbound.js';
import { clientOf, type Client } from '../client/client.js';
import { Endpoint } from '../client/endpoint.js';
import { requestJson } from '../client/http.js';
import type { RemoteStore } from '../jobs/verify/remote-store.js';
import type { RangesPageBody } from '../model/schema/bodies.js';

/** The settings that affect requests to `--server`. */
export interface RemoteSettings {
  readonly useProxy: boolean;
  readonly adminToken?: string;
  /** Set for a server that was found by its settings. No other server takes a request that has it. */
  readonly fingerprint?: string;
}

export function remoteClient(url: URL, settings: RemoteSettings): Client {
  return clientOf(publicEndpoint(url, settings));
}

/** Queries a running server through its public routes. */
export function remoteQueries(url: URL, settings: RemoteSettings): RemoteStore {
  const endpoint = publicEndpoint(url, settings);
  const client = clientOf(endpoint);
  return {
    ...client,
    search: (args, signal) => client.search(args, { signal }),
    groups: (args, signal) => client.groups(args, { signal }),
    counts: (args, signal) => client.counts(args, { signal }),
    ranges: (from) => requestJson<RangesPageBody>(endpoint, `v1/ranges?start_height=${from}`, 'next_height'),
  };
}

export function publicEndpoint(url: URL, settings: RemoteSettings): Endpoint {
  return adminEndpoint(url, { ...settings, adminToken: undefined });
}

export function adminEndpoint(url: URL, { useProxy, adminToken, fingerprint }: RemoteSettings): Endpoint {
  const headers = {
    ...(adminToken && { authorization: `Bearer ${adminToken}` }),
    ...(fingerprint && { [EXPECTED_HEADER]: fingerprint }),
  };
  // To a proxy, the address on which a server listens would mean another machine.
  const isProxied = useProxy && !fingerprint;
  return new Endpoint(
    { url, urlLabel: fingerprint ? url.host : '--server', headers },
    { fetch: fetchFor(isProxied), agent: agentFor(url.protocol, isProxied) },
  );
}

export function notAnAdminListener(server: URL): string {
  return `${server.origin} is not an admin listener; start the server with --admin-addr, and give that address as --server`;
}
