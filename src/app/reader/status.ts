import type { Context } from '../../base/context.js';
import { messageFor, type Audience } from '../../base/errors.js';
import { countHeights, hull, subtract, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Config } from '../../config/options.js';
import type { Chain } from '../../model/chains.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { FillingBody, RangesPageBody, StatusBody } from '../../model/schema/bodies.js';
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
  headOf,
  missingHeights,
  NOTHING_HELD,
  oncePerCoverage,
  uncheckedHeights,
  unfilledHeights,
  type Coverage,
} from '../../store/coverage.js';
import type { Metadata } from '../../store/commands.js';
import type { StoreBackend } from '../../store/store.js';
import type { Mode } from '../mode.js';
import type { FillRate } from './fill-rate.js';
import type { IndexingMember, IndexingView } from './indexing.js';
import { sporkBody, sporksWithHeights } from './spork-status.js';

export interface ReaderParts {
  readonly config: Config;
  readonly mode: Mode;
  readonly store: StoreBackend | undefined;
  readonly indexer: IndexerLink | undefined;
  readonly context: Context;
}

/** Says how the service and its store are doing. It answers even while the database is away. */
export class Status {
  constructor(
    readonly parts: ReaderParts,
    readonly indexing: IndexingView,
    private readonly fillRate: FillRate,
  ) {}

  /** Says why the service is not ready, if it is not. */
  async problem(audience: Audience): Promise<string | undefined> {
    const { cluster } = this.indexing;
    if (cluster?.failure) return messageFor(audience, cluster.failure);
    const coverage = cluster?.snapshot?.coverage ?? (await this.parts.store?.coverage());
    return this.parts.indexer?.problem(audience, coverage ?? NOTHING_HELD);
  }

  /** The body of /v1/status, or for the operator that of /admin/status. The gauges read the same numbers. */
  async body(audience: Audience): Promise<StatusBody> {
    const { indexing } = this;
    const { config, store, mode } = this.parts;
    const [state, problem] = await Promise.all([this.storeState(), this.problem(audience)]);
    const intended = await this.intended(state.coverage);
    const { coverage, chain = indexing.own.chain } = state;
    const sporks = sporksWithHeights(chain, coverage, state.metadata);
    const sporkHeights = sporks.map(({ heights }) => heights);
    const fillingOf = (parts: Ranges): FillingBody | null =>
      this.fillRate.of(parts, indexing.current?.range, coverage);
    const indexer = await this.parts.indexer?.status(audience).then(unwrap);
    const highest = headOf(coverage);
    // The status must answer even when blocks cannot be read.
    const newest =
      highest === undefined || indexing.cluster?.failure
        ? undefined
        : await store?.summary(highest).catch(() => undefined);
    const heads = [indexer?.sealedHeight, intended?.to, highest].filter((height) => height !== undefined);
    return {
      chain_id: chain?.chainId ?? null,
      mode: this.mode(),
      paused: indexing.isPaused,
      ready: problem === undefined,
      problem: problem ?? null,
      access_outage: (mode.indexes ? indexer?.outage : indexing.outageOfOthers(audience)) ?? null,
      sporks: sporks.map((spork) => ({
        ...sporkBody(spork, coverage, intended),
        filling: fillingOf([spork.heights]),
      })),
      sealed_height: heads.length > 0 ? String(Math.max(...heads)) : null,
      highest_height: highest?.toString() ?? null,
      highest_timestamp: newest?.timestamp.toISOString() ?? null,
      intended_range: intended ? rangeBody(intended) : null,
      ...structuredClone(heightsBody(coverage, intended)),
      filling: fillingOf([...sporkHeights, ...subtract([ALL_HEIGHTS], sporkHeights)]),
      execution_nodes: indexer?.executionNodes ?? [],
      historical_nodes: indexer?.historicalNodes.length ? indexer.historicalNodes : undefined,
      indexers: indexing.cluster && indexing.members.map(indexerBody),
      addresses: audience === 'operator' ? { ...indexer?.addresses, ...tierAddresses(config) } : undefined,
    };
  }

  /** The body of /v1/ranges. */
  async ranges(fromHeight: number): Promise<RangesPageBody> {
    const { coverage } = await this.storeState();
    const { complete, placeholder, partial = [], pruned = [] } = coverage;
    const missing = missingHeights(coverage, await this.intended(coverage));
    return pageOfRanges({ complete, placeholder, missing, partial, pruned }, fromHeight);
  }

  private async intended(coverage: Coverage): Promise<HeightRange | undefined> {
    await this.indexing.refresh();
    return hull([coverage.intended, this.indexing.current?.range]);
  }

  /** While the database is away, this gives the state that was last seen. */
  private async storeState(): Promise<{ coverage: Coverage; chain: Chain | undefined; metadata?: Metadata }> {
    const { store } = this.parts;
    const { cluster } = this.indexing;
    if (cluster?.failure && cluster.snapshot) return cluster.snapshot;
    try {
      const [coverage = NOTHING_HELD, chain, metadata] = await Promise.all([
        store?.coverage(),
        store?.chain(),
        store?.metadata(),
      ]);
      return { coverage, chain, metadata };
    } catch (error) {
      if (error instanceof DatabaseUnavailableError && cluster?.snapshot) return cluster.snapshot;
      throw error;
    }
  }

  private mode(): StatusBody['mode'] {
    const { mode, store } = this.parts;
    if (mode.isReplica || mode.isFrozen) return this.indexing.current ? 'indexing' : 'historic';
    return !mode.hasNodes ? 'offline' : store ? 'indexing' : 'on_demand';
  }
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

function tierAddresses({ fullHistoryUrl = [] }: Config): Record<string, string> {
  return Object.fromEntries(fullHistoryUrl.map(({ url }, position) => [instanceName(position), url]));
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

function contiguousHeight(coverage: Coverage, intended: HeightRange | undefined): number | undefined {
  const [gap] = unfilledHeights(coverage, intended);
  if (!gap) return intended?.to;
  return gap.from === intended?.from ? undefined : gap.from - 1;
}
