import { createClient, type Client } from '../client/client.js';
import { Endpoint } from '../client/endpoint.js';
import { requestJson } from '../client/http.js';
import type { RemoteStore } from '../ingest/verify/remote-subject.js';
import type { RangesPageBody } from '../schema/bodies.js';

const urlLabel = '--server';

export function remoteClient(url: URL): Client {
  return createClient({ url, urlLabel });
}

/** The read routes of a running server. */
export function remoteQueries(url: URL): RemoteStore {
  const client = remoteClient(url);
  const endpoint = new Endpoint({ url, urlLabel });
  return {
    ...client,
    search: (args, signal) => client.search(args, { signal }),
    groups: (args, signal) => client.groups(args, { signal }),
    counts: (args, signal) => client.counts(args, { signal }),
    ranges: (from) => requestJson<RangesPageBody>(endpoint, `v1/ranges?start_height=${from}`, 'next_height'),
  };
}

export function adminEndpoint(url: URL, token: string | undefined): Endpoint {
  return new Endpoint({
    url,
    urlLabel,
    headers: token === undefined ? {} : { authorization: `Bearer ${token}` },
  });
}

export function notAnAdminListener(server: URL): string {
  return `${server.origin} is not an admin listener; start the server with --admin-addr, and give that address as --server`;
}
