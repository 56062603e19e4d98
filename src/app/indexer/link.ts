import { within } from '../../base/clock.js';
import { hasCode, messageFor, type Audience } from '../../base/errors.js';
import { sporkOf } from '../../ingest/chain-binding.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { ExecutionSource } from '../../nodes/execution-source.js';
import { orNothing } from '../../nodes/rpc/call-error.js';
import { toResult, type IndexerLink, type IndexerStatus } from '../../read/indexer-link.js';
import type { Coverage } from '../../store/coverage.js';
import type { Indexer } from './indexer.js';

const HEAD_WAIT_MS = 500;

/** The indexer as a reader in the same thread sees it. */
export function linkTo(indexer: Indexer): IndexerLink {
  const { follower } = indexer;
  return {
    fetchBlock: (block, withAccounts) => toResult(indexer.fetchBlock(block, withAccounts)),
    locateTransaction: (id) => toResult(follower.onCurrentChain((session) => session.locateTransaction(id))),
    confirmChain: () => toResult(follower.onCurrentChain(({ isFinal }) => ({ isFinal }))),
    progress: () => Promise.resolve(indexer.progress()),
    problem: (audience, coverage) => toResult(problemOf(indexer, audience, coverage)),
    status: (audience, coverage) => toResult(statusOf(indexer, audience, coverage)),
    countProgress: (newHeights) => follower.session.ingestion?.noteProgress(newHeights),
    subscribe: (listener) => indexer.subscribe(listener),
  };
}

async function problemOf(
  { settings, store, writer, membership, follower, isPaused }: Indexer,
  audience: Audience,
  coverage: Coverage | undefined,
): Promise<string | undefined> {
  const writeFailure = writer?.failure ?? membership?.failure;
  if (writeFailure) return `writes are failing: ${messageFor(audience, writeFailure)}`;
  if (!store || !settings.mode.indexes || isPaused) return undefined;
  const { ingestion } = follower.session;
  return ingestion
    ? ingestion.stall(coverage ?? (await store.coverage()), audience)
    : follower.lateStart(audience);
}

async function statusOf(indexer: Indexer, audience: Audience, coverage: Coverage): Promise<IndexerStatus> {
  if (!indexer.store) await refreshHead(indexer);
  const { sources, ingestion } = indexer.follower.session;
  const network = sources?.network;
  return {
    chain: network && { chainId: network.chainId, sporks: [sporkOf(network)] },
    sealedHeight: sources?.access.sealedHeight,
    isPaused: indexer.isPaused,
    outage: indexer.follower.outage(audience),
    filling: ingestion?.filling(coverage),
    executionNodes: sources?.executionNodes.all.map((node) => nodeBody(node, audience)) ?? [],
    addresses: Object.fromEntries(sources?.accessNodes.map(({ name, address }) => [name, address]) ?? []),
  };
}

/** Without a store nothing follows the chain, so the head is fetched when the status is asked for. */
async function refreshHead({ follower, context }: Indexer): Promise<void> {
  if (!follower.session.sources?.network) return;
  const head = follower
    .onCurrentChain(({ sources }) => sources?.access.sealedHeader())
    .catch((error: unknown) => (hasCode(error, 'unavailable') ? undefined : orNothing()(error)));
  await within(context.clock, HEAD_WAIT_MS, head);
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
