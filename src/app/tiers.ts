import { Tiers } from '../api/tiers/tiers.js';
import type { Engine } from './engine.js';

export function tiersOf(engine: Engine): Tiers {
  const { config, store, context } = engine;
  return new Tiers(
    {
      instances: config.fullHistoryUrl ?? [],
      timeoutMs: config.fullHistoryTimeout,
      maxReplyBytes: config.maxReplySize,
      chainId: async () => engine.sources?.network?.chainId ?? (await store?.chain())?.chainId,
      held: async (block) => store?.block(block),
    },
    context,
  );
}
