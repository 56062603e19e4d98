import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { Id } from '../../../model/ids.js';
import { Table, TableDraft, type TableLimits } from './table.js';

export const TEMPLATE_LIMITS: TableLimits = { rows: 20_000, totalLength: 8 * 1024 * 1024 };
export const EXECUTOR_LIMITS: TableLimits = { rows: 4096, totalLength: Infinity };
export const MAX_TEMPLATE_LENGTH = 4096;
const REMEMBERED_SIGHTINGS = 20_000;

/** The templates and executor ids that entries refer to by number. Snapshots that are still open share it. */
export class Dictionary {
  /** The checksums of templates that were seen once. A collision only admits a template early. */
  readonly sightings = new LRUCache<number, true>({ max: REMEMBERED_SIGHTINGS });

  constructor(
    readonly templates = new Table(TEMPLATE_LIMITS),
    readonly executors = new Table(EXECUTOR_LIMITS),
  ) {}
}

/** Hands out numbers for one commit. The dictionary learns of them through `apply`. */
export class DictionaryDraft {
  readonly templates: TableDraft;
  readonly executors: TableDraft;
  readonly #sightings = new Set<number>();

  constructor(private readonly dictionary: Dictionary) {
    this.templates = new TableDraft(dictionary.templates);
    this.executors = new TableDraft(dictionary.executors);
  }

  /** Admits a template at its second sighting, so that unique texts do not fill the table. */
  templateNumber(template: string): number | undefined {
    if (template.length > MAX_TEMPLATE_LENGTH) return undefined;
    const known = this.templates.numberOf(template);
    if (known !== undefined) return known;
    const sighting = crc32(template);
    if (this.#sightings.has(sighting) || this.dictionary.sightings.has(sighting))
      return this.templates.add(template);
    this.#sightings.add(sighting);
    return undefined;
  }

  executorNumber(executorId: Id): number | undefined {
    return this.executors.numberOf(executorId) ?? this.executors.add(executorId);
  }

  apply(): void {
    this.templates.apply();
    this.executors.apply();
    for (const sighting of this.#sightings) this.dictionary.sightings.set(sighting, true);
  }
}
