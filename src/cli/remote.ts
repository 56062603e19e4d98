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
}

export function remoteClient(url: URL, { useProxy }: RemoteSettings): Client {
  return clientOf(adminEndpoint(url, { useProxy }));
}

/** Queries a running server through its public routes. */
export function remoteQueries(url: URL, { useProxy }: RemoteSettings): RemoteStore {
  const endpoint = adminEndpoint(url, { useProxy });
  const client = clientOf(endpoint);
  return {
    ...client,
    search: (args, signal) => client.search(args, { signal }),
    groups: (args, signal) => client.groups(args, { signal }),
    counts: (args, signal) => client.counts(args, { signal }),
    ranges: (from) => requestJson<RangesPageBody>(endpoint, `v1/ranges?start_height=${from}`, 'next_height'),
  };
}

export function adminEndpoint(url: URL, { useProxy, adminToken }: RemoteSettings): Endpoint {
  return new Endpoint(
    { url, urlLabel: '--server', headers: adminToken ? { authorization: `Bearer ${adminToken}` } : {} },
    { fetch: fetchFor(useProxy), agent: agentFor(url.protocol, useProxy) },
  );
}

export function notAnAdminListener(server: URL): string {
  return `${server.origin} is not an admin listener; start the server with --admin-addr, and give that address as --server`;
}
