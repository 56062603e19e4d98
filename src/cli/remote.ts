import { createClient, type Client } from '../client/client.js';
import { Endpoint } from '../client/endpoint.js';
import type { Queries } from '../schema/queries.js';

const urlLabel = '--server';

export function remoteClient(url: URL): Client {
  return createClient({ url, urlLabel });
}

/** The read routes of a running server. */
export function remoteQueries(url: URL): Queries {
  const client = remoteClient(url);
  return {
    ...client,
    search: (args, signal) => client.search(args, { signal }),
    groups: (args, signal) => client.groups(args, { signal }),
    counts: (args, signal) => client.counts(args, { signal }),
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
