import { messageFor, type Audience } from '../../base/errors.js';
import { clip, countHeights, hull, type HeightRange } from '../../base/ranges.js';
import type { ClusterWatcher } from '../../cluster/watcher.js';
import type { Config } from '../../config/options.js';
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
import { unwrap, type IndexerLink } from '../../read/indexer-link.js';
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
import type { StoreBackend } from '../../store/store.js';
import type { Mode } from '../mode.js';
import type { IndexingMember, IndexingView } from './indexing.js';

export interface StatusParts {
  readonly config: Config;
  readonly mode: Mode;
  readonly store: StoreBackend | undefined;
  readonly indexer: IndexerLink | undefined;
  readonly clusterWatcher: ClusterWatcher | undefined;
  readonly indexing: IndexingView;
}

/** Says why the service is not ready, if it is not. */
export async function problemOf(
  { clusterWatcher, indexer }: StatusParts,
  audience: Audience,
): Promise<string | undefined> {
  if (clusterWatcher?.failure) return messageFor(audience, clusterWatcher.failure);
  return indexer?.problem(audience, clusterWatcher?.snapshot?.coverage).then(unwrap);
}

/** The body of /v1/status, or for the operator that of /admin/status. The gauges read the same numbers. */
export async function statusOf(parts: StatusParts, audience: Audience): Promise<StatusBody> {
  const { config, store, mode, clusterWatcher, indexing } = parts;
  const [{ coverage, chain = indexing.own.chain, intended }, problem] = await Promise.all([
    stateOf(parts),
    problemOf(parts, audience),
  ]);
  const indexer = await parts.indexer?.status(audience, coverage).then(unwrap);
  const highest = headOf(coverage);
  // The status must answer even when blocks cannot be read.
  const newest =
    highest === undefined || clusterWatcher?.failure
      ? undefined
      : await store?.summary(highest).catch(() => undefined);
  const sporks = chain?.sporks ?? [];
  const heads = [indexer?.sealedHeight, intended?.to, highest].filter((height) => height !== undefined);
  return {
    chain_id: chain?.chainId ?? null,
    mode: modeOf(parts),
    paused: indexing.isPaused,
    ready: problem === undefined,
    problem: problem ?? null,
    access_outage: (mode.indexes ? indexer?.outage : indexing.outageOfOthers(audience)) ?? null,
    sporks: sporks.map((spork, position) => sporkBody(spork, sporks[position + 1], coverage)),
    sealed_height: heads.length > 0 ? String(Math.max(...heads)) : null,
    highest_height: highest?.toString() ?? null,
    highest_timestamp: newest?.timestamp.toISOString() ?? null,
    intended_range: intended ? rangeBody(intended) : null,
    ...structuredClone(heightsBody(coverage, intended)),
    filling: fillingBody(indexer?.filling),
    execution_nodes: indexer?.executionNodes ?? [],
    indexers: clusterWatcher && indexing.members.map(indexerBody),
    addresses: audience === 'operator' ? { ...indexer?.addresses, ...tierAddresses(config) } : undefined,
  };
}

/** The body of /v1/ranges. */
export async function rangesFrom(parts: StatusParts, height: number): Promise<RangesPageBody> {
  const { coverage, intended } = await stateOf(parts);
  const { complete, placeholder, partial = [], pruned = [] } = coverage;
  const missing = missingHeights(coverage, intended);
  return pageOfRanges({ complete, placeholder, missing, partial, pruned }, height);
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

function tierAddresses({ fullHistoryUrl = [] }: Config): Record<string, string> {
  return Object.fromEntries(fullHistoryUrl.map(({ url }, position) => [instanceName(position), url]));
}

interface StoreState {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
}

async function stateOf(parts: StatusParts): Promise<StoreState & { intended: HeightRange | undefined }> {
  const { coverage, chain } = await storeStateOf(parts);
  await parts.indexing.refresh();
  return { coverage, chain, intended: hull([coverage.intended, parts.indexing.current?.range]) };
}

/** While the database is away, this gives the state that was last seen. */
async function storeStateOf({ store, clusterWatcher }: StatusParts): Promise<StoreState> {
  if (clusterWatcher?.failure && clusterWatcher.snapshot) return clusterWatcher.snapshot;
  try {
    const [coverage = NOTHING_HELD, chain] = await Promise.all([store?.coverage(), store?.chain()]);
    return { coverage, chain };
  } catch (error) {
    if (error instanceof DatabaseUnavailableError && clusterWatcher?.snapshot) return clusterWatcher.snapshot;
    throw error;
  }
}

function modeOf({ mode, store, indexing }: StatusParts): StatusBody['mode'] {
  if (mode.isReplica || mode.isFrozen) return indexing.current ? 'indexing' : 'historic';
  return !mode.hasNodes ? 'offline' : store ? 'indexing' : 'on_demand';
}

function indexerBody(indexer: IndexingMember): NonNullable<StatusBody['indexers']>[number] {
  const { id, status, report } = indexer;
  return {
    id,
    alive: indexer.isAlive,
    paused: report.isPaused,
    duties: [...status.duties],
    leased: coveringBodies(status.leased),
  };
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
