import { CorruptionError } from '../corruption.js';
import type { Batch } from './batch.js';
import { ByteReader, ByteWriter, stripChecksum } from './codec/bytes.js';
import { templateNumberIn } from './codec/entry.js';
import type { TableDraft } from './codec/table.js';
import { numberKey, PREFIX } from './keys.js';

/** Counts how one commit changes the uses of each template, so that a template is deleted with its last entry. */
export class TemplateUses {
  readonly #changes = new Map<number, number>();

  /** `entry` is an entry's record, without its checksum. */
  count(entry: Buffer, change: 1 | -1): void {
    const number = templateNumberIn(entry);
    if (number !== undefined) this.#changes.set(number, (this.#changes.get(number) ?? 0) + change);
  }

  /**
   * Writes the new counts, and gives the numbers of the templates that it deletes. A template without a count stays for
   * ever.
   */
  stage(batch: Batch, templates: TableDraft): number[] {
    const added = new Set(templates.added.values());
    const unused: number[] = [];
    for (const [number, change] of this.#changes) {
      const key = numberKey(PREFIX.templateUses, number);
      const raw = batch.get(key);
      if (change === 0 || (!raw && !added.has(number))) continue;
      const uses = (raw ? new ByteReader(stripChecksum(key, raw)).varint() : 0) + change;
      if (uses < 0) throw new CorruptionError(`template ${number} has more uses than were counted`);
      if (uses > 0) {
        batch.putRecord(key, new ByteWriter().varint(uses).finish());
        continue;
      }
      batch.delete(key);
      batch.delete(numberKey(PREFIX.template, number));
      unused.push(number);
    }
    return unused;
  }
}
