import { isDeepStrictEqual } from 'node:util';
import type { Change } from '../changes.js';
import type { BlockPut, Command, CommitResult, Metadata, MetadataEntry } from '../commands.js';
import { heldHeights } from '../coverage.js';
import { planCommit, type CommitReader } from '../planner.js';
import { Batch, type Operation } from './batch.js';
import { stageLog } from './change-log.js';
import { DictionaryDraft } from './codec/dictionary.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { CHAIN_KEY, GARBAGE_KEY, hexKey, PREFIX, textKey } from './keys.js';
import { stageReceipt, type Receipt } from './receipts.js';
import { inSearchIndex } from './search-index/damage.js';
import { stageSearchIndex } from './search-index/stage.js';
import { BlockStaging } from './stage-blocks.js';
import { stageRanges, stageTotals, type State } from './state.js';
import type { View } from './view.js';

/** A batch that is ready to be written, and what follows from it. */
export interface Plan {
  /** Empty if the commit changes nothing. */
  readonly operations: Operation[];
  /** Gives the new state. Call it once the operations are on disk: nothing in memory changes before that. */
  readonly applied: () => State;
  /** Call it once no reader uses an earlier view of the store. */
  readonly outlived?: () => void;
  /** Pass it to `keepReceipt` once the operations are on disk. */
  readonly receipt?: Receipt;
}

/** Plans a command, and turns the plan into one batch. Writes nothing. */
export async function stageCommit(view: View, command: Command): Promise<Plan & { result: CommitResult }> {
  const { state } = view;
  const batch = new Batch(view.get);
  if (command.type === 'put' && command.puts.length > 1) await readIdsAhead(view, batch, command.puts);
  const plan = await planCommit(readerOf(view, batch), command);
  const { changes, coverage, chain = state.chain } = plan;

  const draft = new DictionaryDraft(state.dictionary);
  const staging = new BlockStaging(batch, view, draft);
  staging.stage(changes);
  const indexed = changes
    .filter((change) => change.height > (state.unindexedUpTo ?? -1) && changesFailures(change))
    .map(({ height, after }) => ({ height, after, stored: staging.stored.get(height) ?? [] }));
  inSearchIndex(() => stageSearchIndex(batch, indexed, () => heldHeights(coverage)));

  for (const [kind, edit] of plan.rangeEdits) stageRanges(batch, kind, edit);
  const blocks = state.blocks + plan.newlyTried;
  const nextTemplate = draft.templates.nextNumber;
  stageTotals(batch, { ...coverage, blocks, nextTemplate, nextExecutor: draft.executors.nextNumber });
  const garbageBytes = state.garbageBytes + staging.garbageBytes;
  if (staging.garbageBytes > 0) batch.putNumber(GARBAGE_KEY, garbageBytes);
  if (plan.chain) batch.putRecord(CHAIN_KEY, Buffer.from(JSON.stringify(plan.chain)));
  const log = plan.logEntry ? stageLog(batch, state.log, plan.logEntry) : state.log;
  for (const id of plan.deliveredAlerts) batch.delete(textKey(PREFIX.alert, id));
  for (const { id, body } of plan.alerts) batch.putRecord(textKey(PREFIX.alert, id), Buffer.from(body));
  const metadata = stageMetadata(batch, state.metadata, plan.metadata);
  const receipt = stageReceipt(batch, changes, plan.metadata, state.metadata);

  const { templates } = state.dictionary;
  const { unusedTemplates } = staging;
  return {
    result: plan.result,
    receipt,
    operations: batch.operations,
    applied() {
      draft.apply();
      for (const number of unusedTemplates) templates.retire(number);
      return { ...state, coverage, chain, metadata, blocks, log, garbageBytes };
    },
    ...(unusedTemplates.length > 0 && {
      outlived: () => unusedTemplates.forEach((number) => templates.drop(number)),
    }),
  };
}

/** Gives the metadata as it will be. */
function stageMetadata(batch: Batch, old: Metadata, edits: readonly MetadataEntry[]): Metadata {
  if (edits.length === 0) return old;
  const metadata = new Map(old);
  for (const { name, text } of edits) {
    if (text === undefined) {
      batch.delete(textKey(PREFIX.metadata, name));
      metadata.delete(name);
    } else {
      batch.putRecord(textKey(PREFIX.metadata, name), Buffer.from(text));
      metadata.set(name, text);
    }
  }
  return metadata;
}

/**
 * Reads the index keys of the ids on another thread. They are scattered over the whole store, so reading them on this
 * one would keep every lookup waiting for the disk.
 */
async function readIdsAhead(view: View, batch: Batch, puts: readonly BlockPut[]): Promise<void> {
  const keys = puts.flatMap(({ block }) => [
    BLOCK_INDEX.keyOf(block.id),
    ...block.errors.map(({ transactionId }) => TRANSACTION_INDEX.keyOf(transactionId)),
  ]);
  batch.remember(keys, await view.getMany(keys));
}

/** Ids are looked up through the batch, which has no writes yet and will need the same keys. */
function readerOf(view: View, batch: Batch): CommitReader {
  return {
    state: view.state,
    hasLogged: view.state.log.hasOwnChange,
    blocksAt: (heights) => heights.flatMap((height) => view.block(height) ?? []),
    blocksIn: (ranges) =>
      ranges.flatMap((range) => [...view.runsIn(range)].flat()).map((slot) => view.blockIn(slot)),
    heightsOf: (ids) => ids.map((id) => view.heightOf(id, batch.get)),
    partitions: () => [],
    seenAmong: (keys) => inSearchIndex(() => keys.filter((key) => batch.get(hexKey(PREFIX.seenGroup, key)))),
  };
}

function changesFailures({ before, after }: Change): boolean {
  if (!before?.errors.length) return Boolean(after?.errors.length);
  return !isDeepStrictEqual([before.timestamp, before.errors], [after?.timestamp, after?.errors]);
}
