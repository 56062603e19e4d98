import { rangeBody } from '../api/local-queries.js';
import { within } from '../base/clock.js';
import { countHeights, hull, type HeightRange } from '../base/ranges.js';
import { orNothing } from '../flow/call-error.js';
import type { Filling } from '../ingest/ingestion.js';
import type { StatusBody } from '../schema/bodies.js';
import type { ExecutionSource } from '../sources/execution-source.js';
import { gapsIn, heldHeights, missingHeights } from '../store/coverage.js';
import type { Coverage } from '../store/store.js';
import type { Engine } from './engine.js';

const NOTHING_HELD: Coverage = { complete: [], placeholder: [], intended: undefined, failures: 0 };
const HEAD_WAIT_MS = 500;

/** The body of /v1/status. The gauges read the same numbers. */
export async function statusOf(engine: Engine): Promise<StatusBody> {
  const { store, sources, ingestion } = engine;
  if (sources && !store) await refreshHead(engine);
  const [coverage = NOTHING_HELD, chain, problem] = await Promise.all([
    store?.coverage(),
    store?.chain(),
    engine.problem(),
  ]);
  const intended = hull([coverage.intended, ingestion?.range]);
  const missing = missingHeights(coverage, intended);
  const highest = heldHeights(coverage).at(-1)?.to;
  const network = sources?.network;
  const sporks =
    chain?.sporks ??
    (network ? [{ id: network.sporkId, rootHeight: network.sporkRootHeight ?? network.firstHeight }] : []);
  const heads = [sources?.access.sealedHeight, intended?.to, highest].filter(
    (height) => height !== undefined,
  );
  return {
    chain_id: chain?.chainId ?? network?.chainId ?? null,
    mode: !sources ? 'offline' : store ? 'indexing' : 'on_demand',
    ready: problem === undefined,
    problem: problem ?? null,
    sporks: sporks.map(({ id, rootHeight }) => ({ spork_id: id, root_height: String(rootHeight) })),
    sealed_height: heads.length > 0 ? String(Math.max(...heads)) : null,
    highest_height: highest?.toString() ?? null,
    contiguous_height: contiguousHeight(coverage, intended)?.toString() ?? null,
    intended_range: intended ? rangeBody(intended) : null,
    complete_blocks: countHeights(coverage.complete),
    placeholder_blocks: countHeights(coverage.placeholder),
    missing_blocks: countHeights(missing),
    failures: coverage.failures,
    ranges: {
      complete: coverage.complete.map(rangeBody),
      placeholder: coverage.placeholder.map(rangeBody),
      missing: missing.map(rangeBody),
    },
    filling: fillingBody(ingestion?.filling(coverage)),
    execution_nodes: sources?.roster.all.map(nodeBody) ?? [],
  };
}

// Without a store nothing follows the chain, so the head is asked for when someone wants it.
async function refreshHead({ sources, context }: Engine): Promise<void> {
  if (sources?.network)
    await within(context.clock, HEAD_WAIT_MS, sources.access.sealedHeader().catch(orNothing()));
}

function contiguousHeight(coverage: Coverage, intended: HeightRange | undefined): number | undefined {
  const [gap] = gapsIn(coverage, intended);
  if (!gap) return intended?.to;
  return gap.from === intended?.from ? undefined : gap.from - 1;
}

function fillingBody(filling: Filling | undefined): StatusBody['filling'] {
  if (!filling) return null;
  const { blocksLeft, blocksPerSecond } = filling;
  return {
    blocks_left: blocksLeft,
    blocks_per_second: Math.round(blocksPerSecond * 10) / 10,
    seconds_left: blocksPerSecond > 0 ? Math.ceil(blocksLeft / blocksPerSecond) : null,
  };
}

function nodeBody({ id, upstream, health }: ExecutionSource): StatusBody['execution_nodes'][number] {
  return {
    id,
    address: upstream.name,
    state: health.standing,
    last_error: health.standing === 'up' ? null : (health.lastError?.message ?? null),
    calls_in_flight_limit: upstream.pacer.window,
  };
}
