import type { Audience } from '../../base/errors.js';
import { clip, countHeights, hull, type HeightRange } from '../../base/ranges.js';
import { isAlive } from '../../cluster/member-status.js';
import type { IndexingMember } from '../../cluster/watcher.js';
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
import { unwrap } from '../../read/indexer-link.js';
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
import type { Reader } from './reader.js';

/** The body of /v1/status, or for the operator that of /admin/status. The gauges read the same numbers. */
export async function statusOf(reader: Reader, audience: Audience = 'public'): Promise<StatusBody> {
  const { clusterWatcher } = reader;
  const { store, mode, indexer: link } = reader.parts;
  const [{ coverage, chain: storedChain, intended }, problem] = await Promise.all([
    stateOf(reader),
    reader.problem(audience),
  ]);
  const indexer = await link?.status(audience, coverage).then(unwrap);
  const chain = storedChain ?? indexer?.chain;
  const highest = headOf(coverage);
  // The status must be there also when blocks cannot be read.
  const newest =
    highest === undefined || clusterWatcher?.failure
      ? undefined
      : await store?.summary(highest).catch(() => undefined);
  const sporks = chain?.sporks ?? [];
  const heads = [indexer?.sealedHeight, intended?.to, highest].filter((height) => height !== undefined);
  return {
    chain_id: chain?.chainId ?? null,
    mode: modeOf(reader),
    paused: mode.indexes && indexer ? indexer.isPaused : areAllPaused(clusterWatcher?.indexers),
    ready: problem === undefined,
    problem: problem ?? null,
    access_outage: (mode.indexes ? indexer?.outage : clusterWatcher?.outage(audience)) ?? null,
    sporks: sporks.map((spork, position) => sporkBody(spork, sporks[position + 1], coverage)),
    sealed_height: heads.length > 0 ? String(Math.max(...heads)) : null,
    highest_height: highest?.toString() ?? null,
    highest_timestamp: newest?.timestamp.toISOString() ?? null,
    intended_range: intended ? rangeBody(intended) : null,
    ...structuredClone(heightsBody(coverage, intended)),
    filling: fillingBody(indexer?.filling),
    execution_nodes: indexer?.executionNodes ?? [],
    indexers: clusterWatcher?.indexers.map(indexerBody),
    addresses: audience === 'operator' ? { ...indexer?.addresses, ...tierAddresses(reader) } : undefined,
  };
}

/** The body of /v1/ranges. */
export async function rangesFrom(reader: Reader, height: number): Promise<RangesPageBody> {
  const { coverage, intended } = await stateOf(reader);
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

function tierAddresses({ parts }: Reader): Record<string, string> {
  const instances = parts.config.fullHistoryUrl ?? [];
  return Object.fromEntries(instances.map(({ url }, position) => [instanceName(position), url]));
}

interface StoreState {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
}

async function stateOf(reader: Reader): Promise<StoreState & { intended: HeightRange | undefined }> {
  const { coverage, chain } = await storeStateOf(reader);
  await reader.indexing.refresh();
  return { coverage, chain, intended: hull([coverage.intended, reader.indexing.current?.range]) };
}

/** While the database is away, this gives the state that was last seen. */
async function storeStateOf({ parts: { store }, clusterWatcher }: Reader): Promise<StoreState> {
  if (clusterWatcher?.failure && clusterWatcher.snapshot) return clusterWatcher.snapshot;
  try {
    const [coverage = NOTHING_HELD, chain] = await Promise.all([store?.coverage(), store?.chain()]);
    return { coverage, chain };
  } catch (error) {
    if (error instanceof DatabaseUnavailableError && clusterWatcher?.snapshot) return clusterWatcher.snapshot;
    throw error;
  }
}

function modeOf({ parts: { mode, store }, clusterWatcher }: Reader): StatusBody['mode'] {
  if (mode.isReplica || mode.isFrozen) return clusterWatcher?.indexing ? 'indexing' : 'historic';
  return !mode.hasNodes ? 'offline' : store ? 'indexing' : 'on_demand';
}

function areAllPaused(indexers: readonly IndexingMember[] = []): boolean {
  return indexers.length > 0 && indexers.every(({ report }) => report.isPaused);
}

function indexerBody(indexer: IndexingMember): NonNullable<StatusBody['indexers']>[number] {
  const { id, status, report } = indexer;
  return {
    id,
    alive: isAlive(indexer),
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
