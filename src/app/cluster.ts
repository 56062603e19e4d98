import type { MemberReport } from '../cluster/member-status.js';
import { Membership } from '../cluster/membership.js';
import { storeName } from '../config/options.js';
import type { Engine } from './engine.js';
import { indexerReport } from './reader/indexing.js';

/** On a shared store: starts watching it and, unless it is read-only, joins its writers. Call it before the engine starts. */
export async function joinCluster(engine: Engine): Promise<void> {
  const { store, writer, config, context } = engine;
  await watchStore(engine);
  if (!store?.sharing || !writer) return;
  const report = (): MemberReport => ({
    indexer: indexerReport(engine),
    hasWebhook: config.webhookUrl !== undefined && !config.historic,
    appliesLimits: engine.retention?.appliesLimits ?? false,
  });
  const membership = (engine.membership = new Membership(store.sharing, report, context));
  membership.onHeartbeat(() => {
    engine.liveness.lowerTo(membership.liveAbove);
    engine.ingestion?.wake({ isFreshStart: false });
  });
  engine.clusterWatcher?.onCommit((newHeights) => engine.ingestion?.noteProgress(newHeights));
  context.logger.info(
    { member: membership.id, store: storeName(config) },
    'joining the writers of a shared store',
  );
  await membership.heartbeat();
  engine.track(membership.run());
}

export async function watchStore(engine: Engine): Promise<void> {
  if (!engine.clusterWatcher) return;
  await engine.clusterWatcher.look();
  engine.track(engine.clusterWatcher.run());
}
