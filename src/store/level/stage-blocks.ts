import { getOrAdd } from '../../base/collections.js';
import { idToBytes } from '../../model/id-bytes.js';
import { entriesByIndex, isSameEntry, type BlockRecord, type Entry } from '../../model/records.js';
import type { Change } from '../changes.js';
import { CorruptionError } from '../corruption.js';
import { readNumber, type Batch } from './batch.js';
import type { DictionaryDraft } from './codec/dictionary.js';
import { encodeEntry, replaceDetails, templateNumberIn } from './codec/entry.js';
import { encodeEntryList, type StoredEntry } from './codec/entry-list.js';
import { encodeRun, RUN_LENGTH, runStart, slotOf, type Slot } from './codec/run.js';
import { BLOCK_INDEX, TRANSACTION_INDEX } from './id-index.js';
import { accountsKey, entryKey, numberKey, omissionKey, PREFIX } from './keys.js';
import type { View } from './view.js';

/** About what a block's header takes on disk, and what an entry takes beside its record, with their indexes. */
export const OVERHEAD_BYTES = 60;

/** A block's entries as they were, by index. */
interface Held {
  readonly entries: ReadonlyMap<number, Entry>;
  readonly stored: ReadonlyMap<number, StoredEntry>;
  /** The same as `stored` if they had keys of their own, and else empty. */
  readonly underKeys: ReadonlyMap<number, StoredEntry>;
}

const NOTHING_HELD: Held = { entries: new Map(), stored: new Map(), underKeys: new Map() };

/** Writes the blocks of one commit: their headers, entries and templates, and the indexes of their ids. */
export class BlockStaging {
  /** The numbers of the templates that have gone with their last entry. */
  readonly unusedTemplates: number[] = [];
  /** The entries that each changed height has afterwards, where it has any. */
  readonly stored = new Map<number, readonly StoredEntry[]>();
  /** About how many bytes on disk the commit leaves unused. */
  garbageBytes = 0;
  readonly #runs = new Map<number, (Slot | undefined)[]>();
  /** By how much the uses of each template change. */
  readonly #templateUses = new Map<number, number>();

  constructor(
    private readonly batch: Batch,
    private readonly view: View,
    private readonly draft: DictionaryDraft,
  ) {}

  stage(changes: readonly Change[]): void {
    // All removals come first: an id may move to another place within one commit.
    for (const change of changes) this.#unindex(change);
    for (const change of changes) this.#stageBlock(change);
    for (const [start, slots] of this.#runs) {
      const key = numberKey(PREFIX.run, start);
      if (slots.some((slot) => slot)) this.batch.putRecordIfChanged(key, encodeRun(slots));
      else this.batch.delete(key);
    }
    this.#stageDictionary();
  }

  #stageDictionary(): void {
    const { batch, draft } = this;
    for (const [id, number] of draft.executors.added)
      batch.putRecord(numberKey(PREFIX.executor, number), Buffer.from(id));
    for (const [text, number] of draft.templates.added)
      batch.putRecord(numberKey(PREFIX.template, number), Buffer.from(text));
    const added = new Set(draft.templates.added.values());
    for (const [number, change] of this.#templateUses) {
      const key = numberKey(PREFIX.templateUses, number);
      // An older template without a count stays for ever.
      if (change === 0 || (!batch.get(key) && !added.has(number))) continue;
      const uses = readNumber(batch.get, key) + change;
      if (uses < 0) throw new CorruptionError(`template ${number} has more uses than were counted`);
      if (uses > 0) {
        batch.putNumber(key, uses);
      } else {
        batch.delete(key);
        batch.delete(numberKey(PREFIX.template, number));
        this.unusedTemplates.push(number);
      }
    }
  }

  #countUse(record: Buffer, change: 1 | -1): void {
    const number = templateNumberIn(record);
    if (number !== undefined) this.#templateUses.set(number, (this.#templateUses.get(number) ?? 0) + change);
  }

  #unindex({ height, before, after }: Change): void {
    if (!before) return;
    if (before.id !== after?.id) BLOCK_INDEX.remove(this.batch, before.id, height);
    const kept = entriesByIndex(after);
    for (const { index, transactionId } of before.errors) {
      if (kept.get(index)?.transactionId !== transactionId)
        TRANSACTION_INDEX.remove(this.batch, transactionId, { height, index });
    }
  }

  #stageBlock({ height, before, after }: Change): void {
    const { batch } = this;
    const slots = this.#runOf(height);
    const held = this.#heldIn(slots[height % RUN_LENGTH], before);
    const stored = after?.errors.map((entry) => this.#store(height, entry, held)) ?? [];
    const entryList = encodeEntryList(stored);
    slots[height % RUN_LENGTH] = after && slotOf(after, entryList);
    if (stored.length > 0) this.stored.set(height, stored);
    if (held.stored.size > 0) this.#release(held, stored);
    if (held.underKeys.size > 0 || !entryList.isInline)
      this.#stageKeys(height, held, entryList.isInline ? [] : stored);

    if (!after) this.garbageBytes += OVERHEAD_BYTES;
    else if (before?.id !== after.id) BLOCK_INDEX.add(batch, after.id, height);
    for (const { index } of before?.omitted ?? []) batch.delete(omissionKey({ height, index }));
    for (const { index, transactionId } of after?.omitted ?? [])
      batch.putRecord(omissionKey({ height, index }), idToBytes(transactionId));
  }

  #runOf(height: number): (Slot | undefined)[] {
    return getOrAdd(this.#runs, runStart(height), () => {
      const slots = Array<Slot | undefined>(RUN_LENGTH).fill(undefined);
      for (const slot of this.view.run(runStart(height))) slots[slot.header.height % RUN_LENGTH] = slot;
      return slots;
    });
  }

  #heldIn(slot: Slot | undefined, before: BlockRecord | undefined): Held {
    if (!slot || !before) return NOTHING_HELD;
    const stored = new Map(this.view.storedIn(slot).map((entry) => [entry.index, entry]));
    const underKeys = slot.entryList.isInline ? NOTHING_HELD.underKeys : stored;
    return { entries: entriesByIndex(before), stored, underKeys };
  }

  /** A text that stays the same is not encoded again, and an unchanged entry keeps the same `record` object. */
  #store(height: number, entry: Entry, held: Held): StoredEntry {
    const { index, transactionId } = entry;
    const old = held.entries.get(index);
    const kept = old && isSameEntry(old, entry) ? held.stored.get(index) : undefined;
    const record = kept ? replaceDetails(kept.record, entry) : encodeEntry(entry, this.draft);
    if (kept?.record.equals(record)) return kept;
    this.#countUse(record, 1);
    if (old?.transactionId !== transactionId)
      TRANSACTION_INDEX.add(this.batch, transactionId, { height, index });
    return { index, record };
  }

  /** Counts the records that go. */
  #release(held: Held, stored: readonly StoredEntry[]): void {
    const successors = new Map(stored.map(({ index, record }) => [index, record]));
    for (const { index, record } of held.stored.values()) {
      if (successors.get(index) !== record) this.#countUse(record, -1);
      if (!successors.has(index)) this.garbageBytes += record.length + OVERHEAD_BYTES;
    }
  }

  #stageKeys(height: number, { underKeys: before, entries }: Held, after: readonly StoredEntry[]): void {
    const records = new Map(after.map(({ index, record }) => [index, record]));
    for (const index of new Set([...before.keys(), ...records.keys()])) {
      const [old, record] = [before.get(index)?.record, records.get(index)];
      if (old === record) continue;
      const position = { height, index };
      if (record) this.batch.putRecord(entryKey(position), record);
      else this.batch.delete(entryKey(position));
      // An entry from format 2 or 3 has its accounts under a second key.
      if (old && entries.get(index)?.accounts) this.batch.deleteIfPresent(accountsKey(position));
    }
  }
}
