import { ANALYSIS_VERSION } from '../../../analysis/index.js';
import { clip } from '../../../base/ranges.js';
import { heldHeights } from '../../coverage.js';
import type { BlockRecord } from '../../records.js';
import type { Coverage } from '../../store.js';
import { Batch } from '../batch.js';
import { ByteReader, ByteWriter, Damage, unseal } from '../codec/bytes.js';
import { runStart } from '../codec/run.js';
import { DERIVED_KEYS, SEARCH_STATE_KEY } from '../keys.js';
import type { Plan } from '../plan.js';
import type { Database } from '../state.js';
import type { View } from '../view.js';
import { inSearchIndex } from './damage.js';
import { stageSearchIndex } from './stage.js';

/** Of the derived keys. Raising it rebuilds them, as a new analysis version does. */
const LAYOUT_VERSION = 1;

/** One step keeps commits and lookups waiting, so it is short. */
const STEP = { runs: 128, failures: 250 };

function stageState(batch: Batch, unindexedUpTo: number | undefined): void {
  const out = new ByteWriter().varint(LAYOUT_VERSION).varint(ANALYSIS_VERSION);
  if (unindexedUpTo !== undefined) out.varint(unindexedUpTo);
  batch.putSealed(SEARCH_STATE_KEY, out.finish());
}

/** Undefined if the index is absent, of another version, or damaged. */
function readState(db: Database): { unindexedUpTo: number | undefined } | undefined {
  const sealed = db.getSync(SEARCH_STATE_KEY);
  if (!sealed) return undefined;
  try {
    const input = new ByteReader(unseal(SEARCH_STATE_KEY, sealed));
    if (input.varint() !== LAYOUT_VERSION || input.varint() !== ANALYSIS_VERSION) return undefined;
    return { unindexedUpTo: input.atEnd ? undefined : input.varint() };
  } catch (error) {
    if (error instanceof Damage) return undefined;
    throw error;
  }
}

/** Drops an index that cannot be used. Gives the height up to which the index is still to be built. */
export async function openSearchIndex(
  db: Database,
  coverage: Coverage,
  mustRebuild: boolean,
): Promise<number | undefined> {
  const state = mustRebuild ? undefined : readState(db);
  if (state) return state.unindexedUpTo;
  // The state goes first and comes back last, so that half an index is never taken for a whole one.
  await db.del(SEARCH_STATE_KEY, { sync: true });
  await db.clear(DERIVED_KEYS);
  const unindexedUpTo = coverage.failures > 0 ? heldHeights(coverage).at(-1)?.to : undefined;
  const batch = new Batch(() => undefined);
  stageState(batch, unindexedUpTo);
  await db.batch(batch.operations, { sync: true });
  return unindexedUpTo;
}

/** Indexes the highest of the blocks that are still left out. */
export function planIndexStep(view: View): Plan {
  const { state } = view;
  if (state.unindexedUpTo === undefined) return { results: [], operations: [], applied: () => state };
  const held = heldHeights(state.coverage);
  const highestUpTo = (to: number): number | undefined => clip(held, { from: 0, to }).at(-1)?.to;
  const blocks: BlockRecord[] = [];
  let unindexedUpTo = highestUpTo(state.unindexedUpTo);
  for (
    let runs = 0, failures = 0;
    unindexedUpTo !== undefined && runs < STEP.runs && failures < STEP.failures;
    runs++
  ) {
    const start = runStart(unindexedUpTo);
    for (const { facts, entryList } of view.run(start)) {
      const block =
        entryList.length > 0 && facts.height <= unindexedUpTo ? view.block(facts.height) : undefined;
      if (block) blocks.push(block);
      failures += block?.errors.length ?? 0;
    }
    unindexedUpTo = highestUpTo(start - 1);
  }
  const batch = new Batch(view.get);
  const changes = blocks.map((after) => ({ height: after.height, after }));
  inSearchIndex(() => stageSearchIndex(batch, changes, () => held));
  stageState(batch, unindexedUpTo);
  return { results: [], operations: batch.operations, applied: () => ({ ...state, unindexedUpTo }) };
}
