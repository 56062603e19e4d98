import { isDeepStrictEqual } from 'node:util';
import type { BlockRecord, Failure } from '../../model/records.js';
import { logEntryOf, type Change } from '../changes.js';
import { heldHeights } from '../coverage.js';
import { editCoverage } from '../coverage-edit.js';
import { chainAfter, decide, type Holdings } from '../decide.js';
import type { BlockResult, Commit } from '../store.js';
import { Batch, type Operation } from './batch.js';
import { stageLog } from './change-log.js';
import { DictionaryDraft } from './codec/dictionary.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { PREFIX, textKey } from './keys.js';
import { stageReceipt, type Receipt } from './receipts.js';
import { inSearchIndex } from './search-index/damage.js';
import { stageSearchIndex } from './search-index/stage.js';
import { BlockStaging } from './stage-blocks.js';
import {
  stageChain,
  stageDictionary,
  stageGarbage,
  stageMetadata,
  stageRanges,
  stageTotals,
  type State,
} from './state.js';
import type { View } from './view.js';

export interface Plan {
  readonly results: BlockResult[];
  /** Empty if the commit changes nothing. */
  readonly operations: Operation[];
  /** Call once the operations are on disk. Nothing in memory changes before. */
  readonly applied: () => State;
  /** Call once nobody reads an earlier state of the store any more. */
  readonly outlived?: () => void;
  /** Keep it once the operations are on disk. */
  readonly receipt?: Receipt;
}

/** Works out what a commit writes, without writing it. */
export async function planCommit(view: View, commit: Commit): Promise<Plan> {
  const { state } = view;
  const batch = new Batch(view.get);
  if (commit.blocks.length > 1) await readIdsAhead(view, batch, commit.blocks);
  const decision = decide(holdingsOf(view, batch), commit);
  const { results, changes } = decision;
  const draft = new DictionaryDraft(state.dictionary);
  const staging = new BlockStaging(batch, view, draft);
  staging.stage(changes);
  stageDictionary(batch, draft);
  const unusedTemplates = staging.templateUses.stage(batch, draft.templates);

  const { coverage, edits, newlyTried } = editCoverage(state.coverage, commit, decision);
  for (const [kind, edit] of edits) stageRanges(batch, kind, edit);
  const blocks = state.blocks + newlyTried;
  const nextTemplate = draft.templates.nextNumber;
  stageTotals(batch, { ...coverage, blocks, nextTemplate, nextExecutor: draft.executors.nextNumber });
  const garbageBytes = state.garbageBytes + staging.garbageBytes;
  if (staging.garbageBytes > 0) stageGarbage(batch, garbageBytes);
  const chain = chainAfter(commit, state.chain);
  if (chain && commit.chain) stageChain(batch, chain);
  const changesHeights = changes.length > 0 || newlyTried !== 0;
  const log = changesHeights
    ? stageLog(batch, state.log, logEntryOf(changes, state.coverage, commit.rewindTo))
    : state.log;

  const indexed = changes
    .filter((change) => change.height > (state.unindexedUpTo ?? -1) && changesFailures(change))
    .map(({ height, after }) => ({ height, after, stored: staging.stored.get(height) ?? [] }));
  const newGroups = inSearchIndex(() =>
    stageSearchIndex(batch, indexed, () => heldHeights(coverage), commit.watchedContract),
  );
  stageAlerts(batch, commit, state.unindexedUpTo === undefined ? newGroups : []);
  const notes = stageMetadata(batch, state.notes, commit.notes ?? []);
  const receipt = stageReceipt(batch, changes, commit.notes ?? [], state.notes);

  const { templates } = state.dictionary;
  return {
    results,
    receipt,
    operations: batch.operations,
    applied() {
      draft.apply();
      for (const number of unusedTemplates) templates.retire(number);
      return { ...state, coverage, chain, notes, blocks, log, garbageBytes };
    },
    outlived:
      unusedTemplates.length > 0
        ? () => unusedTemplates.forEach((number) => templates.drop(number))
        : undefined,
  };
}

/** Ids lie scattered over the whole store, so reading them would otherwise keep every lookup waiting for the disk. */
async function readIdsAhead(view: View, batch: Batch, blocks: readonly BlockRecord[]): Promise<void> {
  const keys: Buffer[] = [];
  for (const { id, errors } of blocks) {
    keys.push(BLOCK_INDEX.keyOf(id));
    for (const { transactionId } of errors) keys.push(TRANSACTION_INDEX.keyOf(transactionId));
  }
  batch.remember(keys, await view.getMany(keys));
}

/** Ids are looked up through the batch, which has no writes yet and will need the same keys. */
function holdingsOf(view: View, batch: Batch): Holdings {
  return {
    coverage: view.coverage,
    notes: view.state.notes,
    block: (height) => view.block(height),
    heightOf: (id) => view.heightOf(id, batch.get),
    blocksIn: (ranges) => view.blocksIn(ranges),
    factsIn: (ranges) => Array.from(view.slotsAmong(ranges), ({ facts }) => facts),
  };
}

function changesFailures({ before, after }: Change): boolean {
  if (!before?.errors.length) return Boolean(after?.errors.length);
  return !isDeepStrictEqual([before.timestamp, before.errors], [after?.timestamp, after?.errors]);
}

function stageAlerts(
  batch: Batch,
  { onNewGroup, delivered = [] }: Commit,
  newGroups: readonly Failure[][],
): void {
  for (const id of delivered) batch.delete(textKey(PREFIX.alert, id));
  for (const failures of newGroups) {
    const alert = onNewGroup?.(failures);
    if (alert) batch.putSealed(textKey(PREFIX.alert, alert.id), Buffer.from(alert.body));
  }
}
