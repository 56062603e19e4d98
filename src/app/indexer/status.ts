import { within } from '../../base/clock.js';
import { hasCode, messageFor, type Audience } from '../../base/errors.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { ExecutionSource } from '../../nodes/execution-source.js';
import { orNothing } from '../../nodes/rpc/call-error.js';
import type { IndexerStatus } from '../../read/indexer-link.js';
import type { Coverage } from '../../store/coverage.js';
import type { ChainFollower } from './chain-follower.js';

const HEAD_WAIT_MS = 500;

/** The part of the status that only the indexer knows. */
export async function indexerStatus(
  follower: ChainFollower,
  { hasStore, audience, coverage }: { hasStore: boolean; audience: Audience; coverage: Coverage },
): Promise<IndexerStatus> {
  // Without a store nothing follows the chain, so the head is fetched when the status is asked for.
  if (!hasStore && follower.session.sources?.network) {
    const head = follower
      .onCurrentChain(({ sources }) => sources?.access.sealedHeader())
      .catch((error: unknown) => (hasCode(error, 'unavailable') ? undefined : orNothing()(error)));
    await within(follower.session.context.clock, HEAD_WAIT_MS, head);
  }
  const { sources, ingestion } = follower.session;
  return {
    sealedHeight: sources?.access.sealedHeight,
    outage: follower.outage(audience),
    filling: ingestion?.filling(coverage),
    executionNodes: sources?.executionNodes.all.map((node) => nodeBody(node, audience)) ?? [],
    addresses: Object.fromEntries(sources?.accessNodes.map(({ name, address }) => [name, address]) ?? []),
  };
}

function nodeBody(
  { id, client, health }: ExecutionSource,
  audience: Audience,
): StatusBody['execution_nodes'][number] {
  return {
    id,
    address: audience === 'operator' ? client.address : undefined,
    state: health.state,
    last_error: health.state !== 'up' && health.lastError ? messageFor(audience, health.lastError) : null,
    calls_in_flight_limit: client.pacer.window,
  };
}
