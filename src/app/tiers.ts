import { hull } from '../base/ranges.js';
import { Tiers } from '../read/tiers/tiers.js';
import { gapsIn } from '../store/coverage.js';
import type { Engine } from './engine.js';
import { rangeBeingFilled } from './reader/indexing.js';

export function tiersOf(engine: Engine): Tiers {
  const { config, store, context } = engine;
  return new Tiers(
    {
      instances: config.fullHistoryUrl ?? [],
      timeoutMs: config.fullHistoryTimeout,
      maxReplyBytes: config.maxReplySize,
      useProxy: config.useProxy,
      chainId: async () => engine.sources?.network?.chainId ?? (await store?.chain())?.chainId,
      held: async (block) => store?.block(block),
      async survey() {
        const coverage = await store?.coverage();
        if (!coverage) return { gaps: [] };
        const range = hull([coverage.intended, await rangeBeingFilled(engine, coverage)]);
        return { range, gaps: gapsIn(coverage, range) };
      },
    },
    context,
  );
}
