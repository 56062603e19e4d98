import type { HeightRange } from '../base/ranges.js';
import { Filling } from '../stream/fill-wait.js';
import { Streams } from '../stream/streams.js';
import type { Engine } from './engine.js';

/** The engine's streams, woken by its writer. */
export function streamsOf(engine: Engine): Streams {
  const { config, store, writer, context } = engine;
  const streams = new Streams({
    store,
    indexesAccounts: config.indexAccounts,
    heartbeatMs: config.streamHeartbeat,
    maxReplays: config.maxStreamReplays,
    filling: new Filling(() => heightsBeingFilled(engine), config.stallTimeout, context.clock),
    settle: () => engine.onCurrentChain(() => Promise.resolve()),
    clock: context.clock,
  });
  writer?.onCommit(() => streams.wake());
  return streams;
}

/** Until the Access node has answered, the start is not settled, so any height may be about to come. */
function heightsBeingFilled({ role, isPaused, ingestion, config }: Engine): HeightRange | undefined {
  if (role !== 'index' || isPaused) return undefined;
  return { from: ingestion?.range.from ?? config.startHeight ?? 0, to: config.endHeight ?? Infinity };
}
