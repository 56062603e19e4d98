import { ANALYSIS_VERSION } from '../../../analysis/index.js';
import { clip } from '../../../base/ranges.js';
import { CorruptionError } from '../../corruption.js';
import { heldHeights, headOf, type Coverage } from '../../coverage.js';
import { NO_BUCKET } from '../../index-buckets.js';
import { Batch, writeDurably, type Database } from '../batch.js';
import { ByteReader, ByteWriter, stripChecksum } from '../codec/bytes.js';
import { hasEntries, runStart } from '../codec/run.js';
import { DERIVED_KEYS, SEARCH_STATE_KEY } from '../keys.js';
import type { Plan } from '../plan.js';
import type { View } from '../view.js';
import { inSearchIndex } from './damage.js';
import { heldIn, stageSearchIndex, type IndexChange } from './stage.js';
import { readBucket } from './totals.js';

/** Of the derived keys. Raising it rebuilds them, as a new analysis version does. */
const LAYOUT_VERSION = 1;

/** One step keeps commits and lookups waiting, so it is short. */
const STEP = { runs: 128, failures: 250 };
const DROPPED_AT_ONCE = { keys: 20_000, bytes: 2 ** 20 };

function stageState(batch: Batch, unindexedUpTo: number | undefined): void {
  const out = new ByteWriter().varint(LAYOUT_VERSION).varint(ANALYSIS_VERSION);
  if (unindexedUpTo !== undefined) out.varint(unindexedUpTo);
  batch.putSealed(SEARCH_STATE_KEY, out.finish());
}

/** Undefined if the index is absent, of another version, damaged, or not of these entries. */
function readState(db: Database, { failures }: Coverage): { unindexedUpTo: number | undefined } | undefined {
  const sealed = db.getSync(SEARCH_STATE_KEY);
  if (!sealed) return undefined;
  try {
    const input = new ByteReader(stripChecksum(SEARCH_STATE_KEY, sealed));
    if (input.varint() !== LAYOUT_VERSION || input.varint() !== ANALYSIS_VERSION) return undefined;
    if (!input.atEnd) return { unindexedUpTo: input.varint() };
    // A program that knows nothing of the index may have written to the store.
    const tallies = readBucket((key) => db.getSync(key), NO_BUCKET)?.tallies ?? [];
    return tallies.reduce((sum, { count }) => sum + count, 0) === failures
      ? { unindexedUpTo: undefined }
      : undefined;
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}

/** Drops an index that cannot be used. Gives the height up to which the index is still to be built. */
export async function openSearchIndex(
  db: Database,
  coverage: Coverage,
  mustRebuild: boolean,
): Promise<number | undefined> {
  const state = mustRebuild ? undefined : readState(db, coverage);
  if (state) return state.unindexedUpTo;
  // The state goes first and comes back last, so that half an index is never taken for a whole one.
  await db.del(SEARCH_STATE_KEY, { sync: true });
  await dropDerivedKeys(db);
  const unindexedUpTo = coverage.failures > 0 ? headOf(coverage) : undefined;
  const batch = new Batch(() => undefined);
  stageState(batch, unindexedUpTo);
  await writeDurably(db, batch.operations);
  return unindexedUpTo;
}

/** Not `db.clear`, which does not sync: a power cut could then keep later writes and lose earlier ones. */
async function dropDerivedKeys(db: Database): Promise<void> {
  const iterator = db.keys({ ...DERIVED_KEYS, highWaterMarkBytes: DROPPED_AT_ONCE.bytes });
  try {
    for (let keys: Buffer[]; (keys = await iterator.nextv(DROPPED_AT_ONCE.keys)).length > 0;)
      await writeDurably(
        db,
        keys.map((key) => ({ key, value: undefined })),
      );
  } finally {
    await iterator.close();
  }
}

/** Indexes the highest of the blocks that are still left out. */
export function planIndexStep(view: View): Plan {
  const { state } = view;
  if (state.unindexedUpTo === undefined) return { results: [], operations: [], applied: () => state };
  const held = heldHeights(state.coverage);
  const highestUpTo = (to: number): number | undefined => clip(held, { from: 0, to }).at(-1)?.to;
  const changes: IndexChange[] = [];
  let unindexedUpTo = highestUpTo(state.unindexedUpTo);
  for (let runs = 0, failures = 0; runs < STEP.runs && failures < STEP.failures; runs++) {
    if (unindexedUpTo === undefined) break;
    const top = unindexedUpTo;
    let reached = runStart(top);
    for (const slot of view.run(reached).reverse()) {
      if (!hasEntries(slot) || slot.facts.height > top) continue;
      const change = heldIn(view, slot);
      changes.push(change);
      if ((failures += change.stored.length) < STEP.failures) continue;
      reached = change.height;
      break;
    }
    unindexedUpTo = highestUpTo(reached - 1);
  }
  const batch = new Batch(view.get);
  inSearchIndex(() => stageSearchIndex(batch, changes, () => held));
  stageState(batch, unindexedUpTo);
  return { results: [], operations: batch.operations, applied: () => ({ ...state, unindexedUpTo }) };
}
