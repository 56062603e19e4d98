import { messageFor, type Audience } from '../../base/errors.js';
import { rangeBody } from '../../model/schema/ranges.js';
import type { Sporks } from '../../nodes/sporks.js';
import type { IndexerStatus } from '../../read/indexer-link.js';

/** Describes the nodes for the status. Only the operator's text of an error may name an address. */
export function nodeStatus(
  sporks: Sporks | undefined,
  audience: Audience,
): Pick<IndexerStatus, 'executionNodes' | 'historicalNodes' | 'addresses'> {
  const clients = sporks?.all.flatMap((node) => node.accessNodes) ?? [];
  return {
    executionNodes: (sporks?.live?.executionNodes.all ?? []).map(({ id, client, health }) => ({
      id,
      address: audience === 'operator' ? client.address : undefined,
      state: health.state,
      last_error: health.state !== 'up' && health.lastError ? messageFor(audience, health.lastError) : null,
      calls_in_flight_limit: client.pacer.window,
    })),
    historicalNodes: (sporks?.past ?? []).map(({ access, heights, network, failure, refusal }) => ({
      name: access.client.name,
      state: refusal ? 'refused' : failure ? 'down' : network ? 'up' : 'unknown',
      last_error: failure ? messageFor(audience, failure) : null,
      range: heights ? rangeBody(heights) : null,
    })),
    addresses: Object.fromEntries(clients.map(({ name, address }) => [name, address])),
  };
}
