import { ANALYSIS_VERSION } from '../../../analysis/index.js';
import { CorruptionError } from '../../corruption.js';
import { heldHeights, type Coverage } from '../../coverage.js';
import { NO_BUCKET } from '../../index-buckets.js';
import { heightToRebuildFrom, nextRebuildStep } from '../../index-rebuild.js';
import { Batch, writeDurably, type Database } from '../batch.js';
import { ByteReader, ByteWriter, stripChecksum } from '../codec/bytes.js';
import { hasEntries, runStart, summaryOf } from '../codec/run.js';
import { DERIVED_KEYS, SEARCH_STATE_KEY } from '../keys.js';
import type { Plan } from '../plan.js';
import type { View } from '../view.js';
import { inSearchIndex } from './damage.js';
import { storedBlockIn, stageSearchIndex } from './stage.js';
import { readBucket } from './totals.js';

/** The version of the index's keys and values. Raising it rebuilds the index, as a new analysis version does. */
const LAYOUT_VERSION = 1;

const DROPPED_AT_ONCE = { keys: 20_000, bytes: 2 ** 20 };

function stageState(batch: Batch, unindexedUpTo: number | undefined): void {
  const out = new ByteWriter().varint(LAYOUT_VERSION).varint(ANALYSIS_VERSION);
  if (unindexedUpTo !== undefined) out.varint(unindexedUpTo);
  batch.putRecord(SEARCH_STATE_KEY, out.finish());
}

/** Returns undefined if the index is absent, damaged, of another version, or counts other entries than are stored. */
function readState(db: Database, { failures }: Coverage): { unindexedUpTo?: number } | undefined {
  const raw = db.getSync(SEARCH_STATE_KEY);
  if (!raw) return undefined;
  try {
    const input = new ByteReader(stripChecksum(SEARCH_STATE_KEY, raw));
    if (input.varint() !== LAYOUT_VERSION || input.varint() !== ANALYSIS_VERSION) return undefined;
    if (!input.atEnd) return { unindexedUpTo: input.varint() };
    // A program that knows nothing of the index may have written to the store.
    const tallies = readBucket((key) => db.getSync(key), NO_BUCKET)?.tallies ?? [];
    return tallies.reduce((sum, { count }) => sum + count, 0) === failures ? {} : undefined;
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

/** Drops an index that cannot be used, and gives the height up to which the index is still to be built. */
export async function openSearchIndex(
  db: Database,
  coverage: Coverage,
  mustRebuild: boolean,
): Promise<number | undefined> {
  const state = mustRebuild ? undefined : readState(db, coverage);
  if (state) return state.unindexedUpTo;
  // The state is deleted first and written last, so that half an index is never taken for a whole one.
  await db.del(SEARCH_STATE_KEY, { sync: true });
  await dropDerivedKeys(db);
  const unindexedUpTo = heightToRebuildFrom(coverage);
  const batch = new Batch(() => undefined);
  stageState(batch, unindexedUpTo);
  await writeDurably(db, batch.operations);
  return unindexedUpTo;
}

/** `db.clear` does not sync, so after it a power cut could keep later writes and lose the deletions. */
async function dropDerivedKeys(db: Database): Promise<void> {
  const iterator = db.keys({ ...DERIVED_KEYS, highWaterMarkBytes: DROPPED_AT_ONCE.bytes });
  try {
    for (let keys: Buffer[]; (keys = await iterator.nextv(DROPPED_AT_ONCE.keys)).length > 0;) {
      const deletions = keys.map((key) => ({ key, value: undefined }));
      await writeDurably(db, deletions);
    }
  } finally {
    await iterator.close();
  }
}

/** Indexes the highest of the blocks that are still left out. */
export async function planIndexStep(view: View): Promise<Plan> {
  const { state } = view;
  const { blocks, unindexedUpTo } = await nextRebuildStep(state, (top) => {
    const slots = view.run(runStart(top)).filter((slot) => hasEntries(slot) && slot.header.height <= top);
    return { blocks: slots.reverse().map((slot) => ({ ...summaryOf(slot), slot })), lowest: runStart(top) };
  });
  const changes = blocks.map(({ slot }) => storedBlockIn(view, slot));
  const batch = new Batch(view.get);
  inSearchIndex(() => stageSearchIndex(batch, changes, () => heldHeights(state.coverage)));
  stageState(batch, unindexedUpTo);
  return { operations: batch.operations, applied: () => ({ ...state, unindexedUpTo }) };
}
