import { createHash } from 'node:crypto';
import { hull, type HeightRange } from '../base/ranges.js';
import type { IndexerReport, Indexing, Report } from '../group/card.js';
import { Membership } from '../group/membership.js';
import type { KeepRule } from '../retention/rules.js';
import { storeName } from './config/store-options.js';
import type { Engine } from './engine.js';

/** On a shared store: starts watching it and, unless it is read-only, joins its writers. Call it before the engine starts. */
export async function joinGroup(engine: Engine, keepRules: readonly KeepRule[]): Promise<void> {
  const { store, writer, config, context } = engine;
  await watchStore(engine);
  if (!store?.sharing || !writer) return;
  const { retainBlocks, retainDuration, retainPerAccount, maxDbSize } = config;
  const rules = keepRules.map(({ body }) => JSON.stringify(body)).sort();
  const retentionDigest = createHash('sha256')
    .update(JSON.stringify([retainBlocks, retainDuration, retainPerAccount, maxDbSize, rules]))
    .digest('base64url');
  const report = (): Report => ({
    indexer: indexerReport(engine),
    hasWebhook: config.webhookUrl !== undefined && !config.historic,
    retentionDigest,
  });
  const membership = (engine.membership = new Membership(store.sharing, report, context));
  membership.onHeartbeat(() => {
    engine.liveness.lowerTo(membership.liveAbove);
    engine.ingestion?.wake({ isFreshStart: false });
  });
  engine.lookout?.onCommit((newHeights) => engine.ingestion?.noteProgress(newHeights));
  context.logger.info(
    { member: membership.id, store: storeName(config) },
    'joining the writers of a shared store',
  );
  await membership.heartbeat();
  engine.track(membership.run());
}

export async function watchStore(engine: Engine): Promise<void> {
  if (!engine.lookout) return;
  await engine.lookout.look();
  engine.track(engine.lookout.run());
}

/** How far this process indexes, with any others. Undefined if nothing does. */
export function indexingOf(engine: Engine): Indexing | undefined {
  const [own, group] = [ownIndexing(engine), engine.lookout?.indexingWithout(engine.membership?.id)];
  if (!own || !group) return own ?? group;
  const end = own.end === 'current' || group.end === 'fixed' ? own.end : group.end;
  return { range: hull([own.range, group.range]), end };
}

export function heightsBeingFilled(engine: Engine): HeightRange | undefined {
  const own = engine.role === 'index' && !engine.isPaused ? goalOf(engine) : undefined;
  return hull([own, engine.lookout?.heightsBeingFilled]);
}

function ownIndexing({ role, ingestion }: Engine): Indexing | undefined {
  return role === 'index' ? { range: ingestion?.range, end: ingestion?.end ?? 'outdated' } : undefined;
}

/** Until the Access node has answered, the start is not settled, so any height may be about to come. */
function goalOf({ ingestion, config }: Engine): HeightRange {
  return {
    from: ingestion?.range.from ?? config.startHeight ?? 0,
    to: config.endHeight ?? Number.MAX_SAFE_INTEGER,
  };
}

function indexerReport(engine: Engine): IndexerReport | undefined {
  const { isPaused, ingestion } = engine;
  const indexing = ownIndexing(engine);
  return (
    indexing && {
      ...indexing,
      goal: goalOf(engine),
      isPaused,
      outage: ingestion?.outage,
      liveAbove: engine.liveness.liveAbove,
      work: ingestion?.work,
    }
  );
}
