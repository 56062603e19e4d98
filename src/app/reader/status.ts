import { within } from '../../base/clock.js';
import { hasCode, messageFor, type Audience } from '../../base/errors.js';
import { clip, countHeights, hull, type HeightRange } from '../../base/ranges.js';
import { isAlive } from '../../cluster/member-status.js';
import type { IndexingMember } from '../../cluster/watcher.js';
import { sporkOf } from '../../ingest/chain-binding.js';
import type { FillProgress } from '../../ingest/ingestion.js';
import type { Chain, Spork } from '../../model/chains.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { RangesPageBody, StatusBody } from '../../model/schema/bodies.js';
import {
  coveringBodies,
  heldBodies,
  MOST_RANGES,
  pageOfRanges,
  rangeBody,
} from '../../model/schema/ranges.js';
import type { ExecutionSource } from '../../nodes/execution-source.js';
import { orNothing } from '../../nodes/rpc/call-error.js';
import { instanceName } from '../../read/tiers/headers.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import {
  heldHeights,
  headOf,
  missingHeights,
  NOTHING_HELD,
  oncePerCoverage,
  uncheckedHeights,
  unfilledHeights,
  type Coverage,
} from '../../store/coverage.js';
import type { Engine } from '../engine.js';
import { indexingOf } from './indexing.js';

const HEAD_WAIT_MS = 500;

/** The body of /v1/status, or for the operator that of /admin/status. The gauges read the same numbers. */
export async function statusOf(engine: Engine, audience: Audience = 'public'): Promise<StatusBody> {
  if (!engine.store) await refreshHead(engine);
  const { store, sources, ingestion, clusterWatcher } = engine;
  const [{ coverage, chain }, problem] = await Promise.all([factsOf(engine), engine.problem(audience)]);
  const intended = intendedOf(engine, coverage);
  const highest = headOf(coverage);
  // The status must be there also when blocks cannot be read.
  const newest =
    highest === undefined || clusterWatcher?.trouble
      ? undefined
      : await store?.summary(highest).catch(() => undefined);
  const network = sources?.network;
  const sporks = chain?.sporks ?? (network ? [sporkOf(network)] : []);
  const heads = [sources?.access.sealedHeight, intended?.to, highest].filter(
    (height) => height !== undefined,
  );
  return {
    chain_id: chain?.chainId ?? network?.chainId ?? null,
    mode: modeOf(engine),
    paused: engine.purpose === 'index' ? engine.isPaused : areAllPaused(clusterWatcher?.indexers),
    ready: problem === undefined,
    problem: problem ?? null,
    access_outage: engine.outage(audience) ?? null,
    sporks: sporks.map((spork, position) => sporkBody(spork, sporks[position + 1], coverage)),
    sealed_height: heads.length > 0 ? String(Math.max(...heads)) : null,
    highest_height: highest?.toString() ?? null,
    highest_timestamp: newest?.timestamp.toISOString() ?? null,
    intended_range: intended ? rangeBody(intended) : null,
    ...structuredClone(heightsBody(coverage, intended)),
    filling: fillingBody(ingestion?.filling(coverage)),
    execution_nodes: sources?.executionNodes.all.map((node) => nodeBody(node, audience)) ?? [],
    indexers: clusterWatcher?.indexers.map(indexerBody),
    addresses: audience === 'operator' ? addressesOf(engine) : undefined,
  };
}

/** The body of /v1/ranges. */
export async function rangesFrom(engine: Engine, height: number): Promise<RangesPageBody> {
  const { coverage } = await factsOf(engine);
  const { complete, placeholder, partial = [], pruned = [] } = coverage;
  const missing = missingHeights(coverage, intendedOf(engine, coverage));
  return pageOfRanges({ complete, placeholder, missing, partial, pruned }, height);
}

function intendedOf(engine: Engine, coverage: Coverage): HeightRange | undefined {
  return hull([coverage.intended, indexingOf(engine)?.range]);
}

const heightsBody = oncePerCoverage((coverage, intended) => {
  const { complete, placeholder, partial, pruned } = coverage;
  const missing = missingHeights(coverage, intended);
  const lists = [complete, placeholder, missing, partial ?? [], pruned ?? []];
  return {
    contiguous_height: contiguousHeight(coverage, intended)?.toString() ?? null,
    complete_blocks: countHeights(complete),
    unchecked_blocks: countHeights(uncheckedHeights(coverage)),
    placeholder_blocks: countHeights(placeholder),
    missing_blocks: countHeights(missing),
    partial_blocks: countHeights(partial ?? []),
    pruned_blocks: countHeights(pruned ?? []),
    failures: coverage.failures,
    ranges: {
      complete: heldBodies(complete),
      placeholder: coveringBodies(placeholder),
      missing: coveringBodies(missing),
      partial: partial && coveringBodies(partial),
      pruned: pruned && coveringBodies(pruned),
    },
    ranges_shortened: lists.some(({ length }) => length > MOST_RANGES) || undefined,
  };
});

const heldInSpork = oncePerCoverage((coverage, heights = ALL_HEIGHTS) => ({
  highest_height: clip(heldHeights(coverage), heights).at(-1)?.to.toString() ?? null,
  complete_blocks: countHeights(clip(coverage.complete, heights)),
}));

function addressesOf({ sources, config }: Engine): StatusBody['addresses'] {
  return Object.fromEntries([
    ...(sources?.accessNodes ?? []).map(({ name, address }) => [name, address] as const),
    ...(config.fullHistoryUrl ?? []).map(({ url }, position) => [instanceName(position), url] as const),
  ]);
}

/** While the database is away, as they were last seen. */
async function factsOf({
  store,
  clusterWatcher,
}: Engine): Promise<{ coverage: Coverage; chain: Chain | undefined }> {
  if (clusterWatcher?.trouble && clusterWatcher.seen) return clusterWatcher.seen;
  try {
    const [coverage = NOTHING_HELD, chain] = await Promise.all([store?.coverage(), store?.chain()]);
    return { coverage, chain };
  } catch (error) {
    if (error instanceof DatabaseUnavailableError && clusterWatcher?.seen) return clusterWatcher.seen;
    throw error;
  }
}

function modeOf({ config, store, sources, clusterWatcher }: Engine): StatusBody['mode'] {
  if (config.role === 'api' || (config.historic && clusterWatcher))
    return clusterWatcher?.indexing ? 'indexing' : 'historic';
  return config.historic ? 'historic' : !sources ? 'offline' : store ? 'indexing' : 'on_demand';
}

function areAllPaused(indexers: readonly IndexingMember[] = []): boolean {
  return indexers.length > 0 && indexers.every(({ report }) => report.isPaused);
}

function indexerBody(indexer: IndexingMember): NonNullable<StatusBody['indexers']>[number] {
  const { id, card, report } = indexer;
  return {
    id,
    alive: isAlive(indexer),
    paused: report.isPaused,
    duties: [...card.duties],
    leased: coveringBodies(card.leased),
  };
}

// Without a store nothing follows the chain, so the head is asked for when someone wants it.
async function refreshHead(engine: Engine): Promise<void> {
  if (!engine.sources?.network) return;
  const head = engine
    .onCurrentChain(async ({ sources }) => sources?.access.sealedHeader())
    .catch((error: unknown) => (hasCode(error, 'unavailable') ? undefined : orNothing()(error)));
  await within(engine.context.clock, HEAD_WAIT_MS, head);
}

function sporkBody(
  { id, rootHeight }: Spork,
  next: Spork | undefined,
  coverage: Coverage,
): StatusBody['sporks'][number] {
  const heights = { from: rootHeight, to: (next?.rootHeight ?? Infinity) - 1 };
  return {
    spork_id: id,
    root_height: String(rootHeight),
    ...heldInSpork(coverage, heights),
  };
}

function contiguousHeight(coverage: Coverage, intended: HeightRange | undefined): number | undefined {
  const [gap] = unfilledHeights(coverage, intended);
  if (!gap) return intended?.to;
  return gap.from === intended?.from ? undefined : gap.from - 1;
}

function fillingBody(filling: FillProgress | undefined): StatusBody['filling'] {
  if (!filling) return null;
  const { blocksLeft, blocksPerSecond } = filling;
  return {
    blocks_left: blocksLeft,
    blocks_per_second: Math.round(blocksPerSecond * 10) / 10,
    seconds_left: blocksPerSecond > 0 ? Math.ceil(blocksLeft / blocksPerSecond) : null,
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
