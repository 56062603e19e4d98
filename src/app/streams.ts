import { Filling } from '../read/stream/fill-wait.js';
import { Streams } from '../read/stream/streams.js';
import type { Engine } from './engine.js';
import { heightsBeingFilled } from './reader/indexing.js';

/** The engine's streams, woken by its own commits and by those of other processes. */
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
  engine.clusterWatcher?.onCommit(() => streams.wake());
  return streams;
}
