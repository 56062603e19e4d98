import type { StoreBackend } from '../store.js';
import { readRecord } from './batch.js';
import type { Connection } from './connection.js';
import { keysFrom, PREFIX, textKey } from './keys.js';
import { stageCommit } from './plan.js';
import { planIndexStep } from './search-index/rebuild.js';
import { LevelSearchSnapshot } from './search-index/snapshot.js';
import { bytesOfHeights, compact, diskUse } from './space.js';
import type { State } from './state.js';
import { LevelStreamSnapshot } from './stream-snapshot.js';
import type { View } from './view.js';

/** The LevelDB back end. */
export function levelStore(connection: Connection): StoreBackend {
  /** Keeps the view open for a read that takes more than one turn. */
  const readLong = <T>(read: (view: View) => Promise<T>): Promise<T> =>
    connection.read((view) => view.hold(read(view)));
  const recall = <T>(pick: (state: State) => T): Promise<T> =>
    new Promise((resolve) => resolve(pick(connection.latest.state)));
  const isRebuilding = (): boolean => connection.latest.state.unindexedUpTo !== undefined;

  return {
    summary: (block) => connection.read((view) => view.summary(block)),
    summaryFrom: (height) => readLong((view) => view.summaryFrom(height)),
    block: (block, maxBytes) => connection.read((view) => view.block(block, maxBytes)),
    find: (block, transaction, maxBytes) =>
      connection.read((view) => view.find(block, transaction, maxBytes)),
    failuresOf: (id, page, maxBytes) => readLong((view) => view.failuresOf(id, page, maxBytes)),
    readForSearch: (use, signal) =>
      readLong((view) => use(new LevelSearchSnapshot(view, () => connection.checkOpen(signal)))),
    readForStreams: (use) =>
      readLong((view) => use(new LevelStreamSnapshot(view, () => connection.checkOpen()))),
    waitingAlerts: (limit) => readLong((view) => waitingAlerts(view, limit)),
    async alert(id) {
      const body = await connection.read((view) => readRecord(view.get, textKey(PREFIX.alert, id)));
      return body && { id, body: body.toString() };
    },
    metadata: () => recall((state) => state.metadata),
    coverage: () => recall((state) => state.coverage),
    chain: () => recall((state) => state.chain),
    commit: async (command) => (await connection.write((view) => stageCommit(view, command))).result,
    async indexMore() {
      if (isRebuilding()) await connection.write(planIndexStep);
      return isRebuilding();
    },
    bytesOnDisk: () => diskUse(connection),
    partitions: () => recall(() => []),
    weightOf: (heights) => readLong(({ db }) => bytesOfHeights(db, heights)),
    compact: (signal) => compact(connection, signal),
    close: () => connection.close(),
  };
}

async function waitingAlerts(view: View, limit: number): Promise<string[]> {
  const ids: string[] = [];
  for await (const [key] of view.scan(keysFrom(textKey(PREFIX.alert, '')), false, false))
    if (ids.push(key.toString('latin1', 1)) >= limit) break;
  return ids;
}
