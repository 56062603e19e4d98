import { hull, rangesOf, type Ranges } from '../../base/ranges.js';
import type { BlockRecord, BlockState, Entry } from '../records.js';
import type { BlockResult, Commit } from '../store.js';
import { Batch, type Operation } from './batch.js';
import { DictionaryDraft } from './codec/dictionary.js';
import { encodeEntry } from './codec/entry.js';
import { encodeRun, runStart, slotOf, type Slot } from './codec/run.js';
import { decide, type Change } from './decide.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { entryKey, numberKey, PREFIX } from './keys.js';
import { editRanges } from './range-edit.js';
import { stageChain, stageDictionary, stageRanges, stageTotals, type State } from './state.js';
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
  const batch = new Batch((key) => view.get(key));
  const draft = new DictionaryDraft(state.dictionary);

  // All removals come first: an id may move to another place within one commit.
  for (const change of changes) stageRemovals(batch, change);
  for (const change of changes) stageAdditions(batch, change, draft);
  stageRuns(batch, view, changes);
  stageDictionary(batch, draft);

  let { blocks } = state;
  let { failures } = state.coverage;
  for (const { before, after } of changes) {
    if (!before) blocks++;
    failures += after.errors.length - (before?.errors.length ?? 0);
  }
  const intended = hull([state.coverage.intended, commit.intend]);
  const coverage = {
    complete: stageCoverage(batch, 'complete', state.coverage.complete, changes),
    placeholder: stageCoverage(batch, 'placeholder', state.coverage.placeholder, changes),
    intended,
    failures,
  };
  const nextTemplate = draft.templates.nextNumber;
  stageTotals(batch, { blocks, failures, intended, nextTemplate, nextExecutor: draft.executors.nextNumber });
  const chain = commit.chain ? stageChain(batch, commit.chain) : state.chain;

  function applied(): State {
    draft.apply();
    return { coverage, chain, dictionary: state.dictionary, blocks };
  }
  return { results, operations: batch.operations, applied };
}

function stageRemovals(batch: Batch, { before, after }: Change): void {
  if (!before) return;
  const { height } = before;
  if (before.id !== after.id) BLOCK_INDEX.remove(batch, before.id, height);
  const kept = entriesByIndex(after);
  for (const { index, transactionId } of before.errors) {
    const successor = kept.get(index);
    if (!successor) batch.delete(entryKey({ height, index }));
    if (successor?.transactionId !== transactionId) {
      TRANSACTION_INDEX.remove(batch, transactionId, { height, index });
    }
  }
}

function stageAdditions(batch: Batch, { before, after }: Change, draft: DictionaryDraft): void {
  const { height } = after;
  if (before?.id !== after.id) BLOCK_INDEX.add(batch, after.id, height);
  const held = before && entriesByIndex(before);
  for (const entry of after.errors) {
    const position = { height, index: entry.index };
    const old = held?.get(entry.index);
    if (old && isSameEntry(old, entry)) continue;
    batch.putSealed(entryKey(position), encodeEntry(entry, draft));
    if (old?.transactionId !== entry.transactionId)
      TRANSACTION_INDEX.add(batch, entry.transactionId, position);
  }
}

function stageRuns(batch: Batch, view: View, changes: readonly Change[]): void {
  const runs = new Map<number, Map<number, Slot>>();
  for (const { after } of changes) {
    const start = runStart(after.height);
    const slots = runs.get(start) ?? new Map(view.run(start).map((slot) => [slot.facts.height, slot]));
    runs.set(start, slots.set(after.height, slotOf(after)));
  }
  for (const [start, slots] of runs) {
    batch.putSealedIfChanged(numberKey(PREFIX.run, start), encodeRun([...slots.values()]));
  }
}

function stageCoverage(batch: Batch, state: BlockState, old: Ranges, changes: readonly Change[]): Ranges {
  const entered: number[] = [];
  const left: number[] = [];
  for (const { before, after } of changes) {
    if (before?.state === after.state) continue;
    if (after.state === state) entered.push(after.height);
    if (before?.state === state) left.push(after.height);
  }
  const edit = editRanges(old, rangesOf(entered), rangesOf(left));
  stageRanges(batch, state, edit);
  return edit.ranges;
}

function entriesByIndex(block: BlockRecord): Map<number, Entry> {
  return new Map(block.errors.map((entry) => [entry.index, entry]));
}

function isSameEntry(a: Entry, b: Entry): boolean {
  return (
    a.transactionId === b.transactionId &&
    a.placeholder === b.placeholder &&
    a.executorId === b.executorId &&
    a.errorMessage === b.errorMessage
  );
}
