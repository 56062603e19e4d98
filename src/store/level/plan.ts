import { isDeepStrictEqual } from 'node:util';
import { getOrAdd } from '../../base/collections.js';
import { clip, hull, rangesOf, type HeightRange, type Ranges } from '../../base/ranges.js';
import { newsOf, type Change } from '../changes.js';
import { heldHeights } from '../coverage.js';
import { entriesByIndex, isSameEntry, type BlockRecord, type Failure } from '../records.js';
import type { BlockResult, Commit, Coverage } from '../store.js';
import { Batch, type Operation } from './batch.js';
import { stageLog } from './change-log.js';
import { DictionaryDraft } from './codec/dictionary.js';
import { encodeAccounts, encodeEntry } from './codec/entry.js';
import { encodeRun, runStart, slotOf, type Slot } from './codec/run.js';
import { decide } from './decide.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { accountsKey, alertKey, entryKey, numberKey, PREFIX } from './keys.js';
import { editRanges } from './range-edit.js';
import { inSearchIndex } from './derived/damage.js';
import { stageSearchIndex } from './derived/stage.js';
import {
  coverageOf,
  stageChain,
  stageDictionary,
  stageRanges,
  stageTotals,
  type RangeKind,
  type State,
} from './state.js';
import type { View } from './view.js';

export interface Plan {
  readonly results: BlockResult[];
  /** Empty if the commit changes nothing. */
  readonly operations: Operation[];
  /** Call once the operations are on disk. Nothing in memory changes before. */
  readonly applied: () => State;
}

/** Works out what a commit writes, without writing it. */
export function planCommit(view: View, commit: Commit): Plan {
  const { results, changes } = decide(view, commit);
  const { state } = view;
  const batch = new Batch(view.get);
  const draft = new DictionaryDraft(state.dictionary);

  // All removals come first: an id may move to another place within one commit.
  for (const change of changes) stageRemovals(batch, change);
  for (const change of changes) stageAdditions(batch, change, draft);
  stageRuns(batch, view, changes);
  stageDictionary(batch, draft);

  let { blocks } = state;
  let { failures } = state.coverage;
  for (const { before, after } of changes) {
    blocks += Number(!before) - Number(!after);
    failures += (after?.errors.length ?? 0) - (before?.errors.length ?? 0);
  }
  const intended = intendedAfter(state.coverage.intended, commit);
  const ranges = {
    complete: stageCoverage(batch, 'complete', state.coverage, changes),
    placeholder: stageCoverage(batch, 'placeholder', state.coverage, changes),
    withAccounts: stageCoverage(batch, 'withAccounts', state.coverage, changes),
  };
  const coverage = coverageOf(ranges, { intended, failures });
  const nextTemplate = draft.templates.nextNumber;
  stageTotals(batch, { blocks, failures, intended, nextTemplate, nextExecutor: draft.executors.nextNumber });
  const chain = commit.chain ? stageChain(batch, commit.chain) : state.chain;
  const log =
    changes.length > 0
      ? stageLog(batch, state.log, newsOf(changes, state.coverage, commit.rewindTo))
      : state.log;

  const indexed = changes.filter(
    (change) => change.height > (state.unindexedUpTo ?? -1) && changesFailures(change),
  );
  const newGroups = inSearchIndex(() =>
    stageSearchIndex(batch, indexed, () => heldHeights(coverage), commit.watchedContract),
  );
  stageAlerts(batch, commit, state.unindexedUpTo === undefined ? newGroups : []);

  function applied(): State {
    draft.apply();
    return { ...state, coverage, chain, blocks, log };
  }
  return { results, operations: batch.operations, applied };
}

function intendedAfter(
  old: HeightRange | undefined,
  { rewindTo = Infinity, intend }: Commit,
): HeightRange | undefined {
  return hull([...clip(old ? [old] : [], { from: 0, to: rewindTo }), intend]);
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
  for (const id of delivered) batch.delete(alertKey(id));
  for (const failures of newGroups) {
    const alert = onNewGroup?.(failures);
    if (alert) batch.putSealed(alertKey(alert.id), Buffer.from(alert.body));
  }
}

function stageRemovals(batch: Batch, { height, before, after }: Change): void {
  if (!before) return;
  if (before.id !== after?.id) BLOCK_INDEX.remove(batch, before.id, height);
  const kept = entriesByIndex(after);
  for (const { index, transactionId, accounts } of before.errors) {
    const successor = kept.get(index);
    if (!successor) batch.delete(entryKey({ height, index }));
    if (accounts && !successor?.accounts) batch.delete(accountsKey({ height, index }));
    if (successor?.transactionId !== transactionId) {
      TRANSACTION_INDEX.remove(batch, transactionId, { height, index });
    }
  }
}

function stageAdditions(batch: Batch, { height, before, after }: Change, draft: DictionaryDraft): void {
  if (!after) return;
  if (before?.id !== after.id) BLOCK_INDEX.add(batch, after.id, height);
  const held = entriesByIndex(before);
  for (const entry of after.errors) {
    const position = { height, index: entry.index };
    const old = held.get(entry.index);
    if (entry.accounts) batch.putSealedIfChanged(accountsKey(position), encodeAccounts(entry.accounts));
    if (old && isSameEntry(old, entry)) continue;
    batch.putSealed(entryKey(position), encodeEntry(entry, draft));
    if (old?.transactionId !== entry.transactionId)
      TRANSACTION_INDEX.add(batch, entry.transactionId, position);
  }
}

function stageRuns(batch: Batch, view: View, changes: readonly Change[]): void {
  const runs = new Map<number, Map<number, Slot>>();
  for (const { height, after } of changes) {
    const start = runStart(height);
    const slots = getOrAdd(
      runs,
      start,
      () => new Map(view.run(start).map((slot) => [slot.facts.height, slot])),
    );
    if (after) slots.set(height, slotOf(after));
    else slots.delete(height);
  }
  for (const [start, slots] of runs) {
    const key = numberKey(PREFIX.run, start);
    if (slots.size === 0) batch.delete(key);
    else batch.putSealedIfChanged(key, encodeRun([...slots.values()]));
  }
}

function stageCoverage(batch: Batch, kind: RangeKind, old: Coverage, changes: readonly Change[]): Ranges {
  const isListed = (block: BlockRecord | undefined): boolean =>
    kind === 'withAccounts' ? block?.accountsIndexed === true : block?.state === kind;
  const entered: number[] = [];
  const left: number[] = [];
  for (const { height, before, after } of changes) {
    if (isListed(before) !== isListed(after)) (isListed(after) ? entered : left).push(height);
  }
  const edit = editRanges(old[kind] ?? [], rangesOf(entered), rangesOf(left));
  stageRanges(batch, kind, edit);
  return edit.ranges;
}
