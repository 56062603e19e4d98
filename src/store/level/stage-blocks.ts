import { getOrAdd } from '../../base/collections.js';
import { idToBytes } from '../../flow/ids.js';
import type { Change } from '../changes.js';
import { entriesByIndex, isSameEntry } from '../records.js';
import type { Position } from '../store.js';
import type { Batch } from './batch.js';
import type { DictionaryDraft } from './codec/dictionary.js';
import { encodeAccounts, encodeEntry } from './codec/entry.js';
import { encodeRun, runStart, slotOf, type Slot } from './codec/run.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { accountsKey, entryKey, numberKey, omissionKey, PREFIX } from './keys.js';
import { TemplateUses } from './template-uses.js';
import type { View } from './view.js';

/** About what a block's header takes on disk, and what an entry takes beside its record, with their indexes. */
export const OVERHEAD_BYTES = 60;

/** Writes the blocks of one commit: their headers and entries, and the indexes of their ids. */
export class BlockStaging {
  readonly templateUses = new TemplateUses();
  /** About how many bytes on disk the commit leaves unused. */
  garbageBytes = 0;

  constructor(
    private readonly batch: Batch,
    private readonly view: View,
    private readonly draft: DictionaryDraft,
  ) {}

  stage(changes: readonly Change[]): void {
    // All removals come first: an id may move to another place within one commit.
    for (const change of changes) this.#stageRemovals(change);
    for (const change of changes) this.#stageAdditions(change);
    this.#stageRuns(changes);
  }

  #stageRemovals({ height, before, after }: Change): void {
    const { batch } = this;
    if (!before) return;
    if (before.id !== after?.id) BLOCK_INDEX.remove(batch, before.id, height);
    if (!after) this.garbageBytes += OVERHEAD_BYTES;
    for (const { index } of before.omitted ?? []) batch.delete(omissionKey({ height, index }));
    const kept = entriesByIndex(after);
    for (const entry of before.errors) {
      const position = { height, index: entry.index };
      const successor = kept.get(entry.index);
      if (!successor || !isSameEntry(entry, successor)) this.#dropEntry(position, successor === undefined);
      if (entry.accounts && !successor?.accounts) batch.delete(accountsKey(position));
      if (successor?.transactionId !== entry.transactionId)
        TRANSACTION_INDEX.remove(batch, entry.transactionId, position);
    }
  }

  #dropEntry(position: Position, isGone: boolean): void {
    const record = this.view.entryBytes(position);
    this.templateUses.count(record, -1);
    this.batch.delete(entryKey(position));
    if (isGone) this.garbageBytes += record.length + OVERHEAD_BYTES;
  }

  #stageAdditions({ height, before, after }: Change): void {
    const { batch } = this;
    if (!after) return;
    if (before?.id !== after.id) BLOCK_INDEX.add(batch, after.id, height);
    for (const { index, transactionId } of after.omitted ?? [])
      batch.putSealed(omissionKey({ height, index }), idToBytes(transactionId));
    const held = entriesByIndex(before);
    for (const entry of after.errors) {
      const position = { height, index: entry.index };
      const old = held.get(entry.index);
      if (entry.accounts) batch.putSealedIfChanged(accountsKey(position), encodeAccounts(entry.accounts));
      if (old && isSameEntry(old, entry)) continue;
      const record = encodeEntry(entry, this.draft);
      this.templateUses.count(record, 1);
      batch.putSealed(entryKey(position), record);
      if (old?.transactionId !== entry.transactionId)
        TRANSACTION_INDEX.add(batch, entry.transactionId, position);
    }
  }

  #stageRuns(changes: readonly Change[]): void {
    const runs = new Map<number, Map<number, Slot>>();
    for (const { height, after } of changes) {
      const start = runStart(height);
      const slots = getOrAdd(
        runs,
        start,
        () => new Map(this.view.run(start).map((slot) => [slot.facts.height, slot])),
      );
      if (after) slots.set(height, slotOf(after));
      else slots.delete(height);
    }
    for (const [start, slots] of runs) {
      const key = numberKey(PREFIX.run, start);
      if (slots.size === 0) this.batch.delete(key);
      else this.batch.putSealedIfChanged(key, encodeRun([...slots.values()]));
    }
  }
}
