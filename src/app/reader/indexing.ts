import { hull, type HeightRange } from '../../base/ranges.js';
import type { IndexerReport, IndexingRange } from '../../cluster/member-status.js';
import type { Chain } from '../../model/chains.js';
import { headOf, type Coverage } from '../../store/coverage.js';
import type { Engine } from '../engine.js';

/** How far this process indexes, with any others. Undefined if nothing does. */
export function indexingOf(engine: Engine): IndexingRange | undefined {
  const [own, group] = [ownIndexing(engine), engine.clusterWatcher?.indexingWithout(engine.membership?.id)];
  if (!own || !group) return own ?? group;
  const end = own.end === 'current' || group.end === 'fixed' ? own.end : group.end;
  return { range: hull([own.range, group.range]), end };
}

/**
 * As `indexingOf`, for an answer that must name what it lacks. Until a start is settled, the store may hold no
 * more than one backfill, so its range reaches down to the lowest height at which indexing may begin.
 */
export function indexingOver(
  engine: Engine,
  coverage: Coverage,
  chain: Chain | undefined,
): IndexingRange | undefined {
  const indexing = indexingOf(engine);
  if (!indexing || indexing.range) return indexing;
  const root = chain?.sporks.at(-1)?.rootHeight ?? Infinity;
  const from = Math.max(root, heightsBeingFilled(engine)?.from ?? Infinity);
  const to = coverage.intended?.to ?? headOf(coverage) ?? -1;
  return from <= to ? { ...indexing, range: { from, to } } : indexing;
}

/** The range of `indexingOver`. The chain is read only if that needs it, as a read can be a round trip. */
export async function rangeBeingFilled(engine: Engine, coverage: Coverage): Promise<HeightRange | undefined> {
  const indexing = indexingOf(engine);
  if (!indexing || indexing.range) return indexing?.range;
  return indexingOver(engine, coverage, await engine.store?.chain())?.range;
}

export function heightsBeingFilled(engine: Engine): HeightRange | undefined {
  const own = engine.purpose === 'index' && !engine.isPaused ? goalOf(engine) : undefined;
  return hull([own, engine.clusterWatcher?.heightsBeingFilled]);
}

function ownIndexing({ purpose, ingestion }: Engine): IndexingRange | undefined {
  return purpose === 'index' ? { range: ingestion?.range, end: ingestion?.end ?? 'outdated' } : undefined;
}

/** Until the Access node has answered, the start is not settled, so any height may be about to come. */
function goalOf({ ingestion, config }: Engine): HeightRange {
  return {
    from: ingestion?.range.from ?? config.startHeight ?? 0,
    to: config.endHeight ?? Number.MAX_SAFE_INTEGER,
  };
}

export function indexerReport(engine: Engine): IndexerReport | undefined {
  const { isPaused, ingestion } = engine;
  const indexing = ownIndexing(engine);
  return (
    indexing && {
      ...indexing,
      goal: goalOf(engine),
      isPaused,
      outage: ingestion?.outage('operator'),
      publicOutage: ingestion?.outage('public'),
      liveAbove: engine.liveness.liveAbove,
      work: ingestion?.work,
    }
  );
}
