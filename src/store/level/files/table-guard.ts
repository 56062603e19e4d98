import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../../../base/collections.js';
import { ignoreError } from '../../../base/errors.js';
import { DAY_MS } from '../../../base/quantities.js';
import { shareEventLoop } from '../../../base/time-slices.js';
import { CorruptionError } from '../../corruption.js';
import { codeOf } from '../errors.js';
import { currentManifest } from './check.js';
import { depthOf, type ListedTable } from './manifest.js';
import { nameOfFile } from './names.js';
import { checkPart, layoutOf, readerOf, type Extent, type ListedBlock, type ReadBytes } from './table.js';

/** How long the scan pauses after a table and after a whole round, in multiples of the time spent on reading. */
const PAUSE = { afterTable: 4, afterRound: 1000 };
const LEAST_MS_BETWEEN_ROUNDS = 5000;
/** This covers a gigabyte of tables, and takes about 40 MB. */
const CACHED_INDEXES = 512;

interface Index {
  readonly blocks: readonly ListedBlock[];
  readonly checked: Set<Extent>;
}

/**
 * Verifies the checksums of an open database's tables, which classic-level does not. Damage could otherwise hide a key,
 * or show an earlier value of it. A background scan reads all tables in rounds. Until its first round has reached a
 * table, each read verifies the parts of that table that it depends on.
 */
export class TableGuard {
  readonly #unchecked: Set<ListedTable>;
  /** The tables that were unchecked at the start, by depth. Those of one depth do not overlap, and are in key order. */
  readonly #byDepth = new Map<number, ListedTable[]>();
  readonly #indexes = new LRUCache<number, Index>({ max: CACHED_INDEXES });
  readonly #damaged: ListedTable[] = [];
  readonly #stopping = new AbortController();

  constructor(
    private readonly folder: string,
    unchecked: readonly ListedTable[],
  ) {
    // LevelDB merges the upper levels soonest, and a merge gives damage fresh checksums.
    this.#unchecked = new Set(unchecked.toSorted((a, b) => a.level - b.level));
    for (const table of unchecked.toSorted((a, b) => a.firstKey.compare(b.firstKey)))
      getOrAdd(this.#byDepth, depthOf(table), () => []).push(table);
  }

  /** Throws `CorruptionError` unless what LevelDB says of these keys, both ends included, can be trusted. */
  checkKeys(first: Buffer, last: Buffer): void {
    if (this.#unchecked.size > 0)
      for (const tables of this.#byDepth.values())
        for (const table of overlapping(tables, first, last))
          if (this.#unchecked.has(table) && table.firstKey.compare(last) <= 0)
            this.#checkParts(table, first, last);
    for (const table of this.#damaged)
      if (table.firstKey.compare(last) <= 0 && table.lastKey.compare(first) >= 0) throw damageIn(table);
  }

  /** Throws once any damage is known, because writes make LevelDB merge tables. */
  checkWritable(): void {
    const [table] = this.#damaged;
    if (table) throw damageIn(table);
  }

  /** Starts the background scan. It runs until `stop`, and keeps no process alive. */
  start(): void {
    this.#scanForever().catch(ignoreError);
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #scanForever(): Promise<never> {
    const pause = (ms: number): Promise<void> =>
      sleep(ms, undefined, { ref: false, signal: this.#stopping.signal });
    for (let tables = [...this.#unchecked]; ; tables = this.#tablesInUse()) {
      let spentMs = 0;
      for (const table of tables) {
        const start = performance.now();
        // A table that cannot be read for want of memory or descriptors has its turn in the next round.
        await this.#checkWhole(table).catch(ignoreError);
        const ms = performance.now() - start;
        spentMs += ms;
        await pause(PAUSE.afterTable * ms);
      }
      await pause(Math.min(DAY_MS, Math.max(LEAST_MS_BETWEEN_ROUNDS, PAUSE.afterRound * spentMs)));
    }
  }

  /** LevelDB has the manifest in memory, so one that cannot be read concerns only the next opening. */
  #tablesInUse(): ListedTable[] {
    try {
      const known = new Map([...this.#unchecked].map((table) => [table.number, table]));
      return [...new Map([...(currentManifest(this.folder)?.tables ?? []), ...known]).values()];
    } catch {
      return [...this.#unchecked];
    }
  }

  async #checkWhole(table: ListedTable): Promise<void> {
    try {
      const read = readerOf(await readFile(this.#pathOf(table)));
      const { filters, blocks } = layoutOf(read, table.bytes);
      for (const part of [...filters, ...blocks]) {
        checkPart(read, part);
        await shareEventLoop();
      }
      this.#markChecked(table);
    } catch (error) {
      this.#handleError(table, error);
    }
  }

  #checkParts(table: ListedTable, first: Buffer, last: Buffer): void {
    let file: number | undefined;
    const read: ReadBytes = (start, end) => {
      const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(end, table.bytes) - start));
      file ??= openSync(this.#pathOf(table), 'r');
      return bytes.subarray(0, bytes.length && readSync(file, bytes, 0, bytes.length, start));
    };
    try {
      const { blocks, checked } = this.#indexOf(table, read);
      for (const block of overlapping(blocks, first, last)) {
        if (!checked.has(block)) checkPart(read, block);
        checked.add(block);
      }
    } catch (error) {
      this.#handleError(table, error);
    } finally {
      if (file !== undefined) closeSync(file);
    }
  }

  #indexOf({ number, bytes }: ListedTable, read: ReadBytes): Index {
    let index = this.#indexes.get(number);
    if (!index) {
      const { filters, blocks } = layoutOf(read, bytes);
      for (const filter of filters) checkPart(read, filter);
      this.#indexes.set(number, (index = { blocks, checked: new Set() }));
    }
    return index;
  }

  /** Records damage. A missing file was merged into others, and needs no check. Any other error is thrown again. */
  #handleError(table: ListedTable, error: unknown): void {
    const isDamage = error instanceof CorruptionError || codeOf(error) === 'EIO';
    if (!isDamage && codeOf(error) !== 'ENOENT') throw error;
    this.#markChecked(table);
    if (!isDamage || this.#damaged.some(({ number }) => number === table.number)) return;
    this.#damaged.push(table);
    try {
      writeFileSync(join(this.folder, nameOfFile(table.number, 'damaged')), '');
    } catch {
      // Without the mark, the next opening has to find the damage by itself.
    }
  }

  #markChecked(table: ListedTable): void {
    this.#unchecked.delete(table);
    this.#indexes.delete(table.number);
  }

  #pathOf({ number }: ListedTable): string {
    return join(this.folder, nameOfFile(number, 'ldb'));
  }
}

function damageIn({ number }: ListedTable): CorruptionError {
  return new CorruptionError(`${nameOfFile(number, 'ldb')} fails its checksums`);
}

/** Gives the parts that may hold a key from `first` to `last`. They must be in key order, and not overlap. */
function overlapping<Part extends { readonly lastKey: Buffer }>(
  parts: readonly Part[],
  first: Buffer,
  last: Buffer,
): Part[] {
  const endOf = (at: number): Buffer => (parts[at] as Part).lastKey;
  let start = 0;
  for (let high = parts.length; start < high;) {
    const middle = (start + high) >> 1;
    if (endOf(middle).compare(first) < 0) start = middle + 1;
    else high = middle;
  }
  let end = start;
  while (end < parts.length && endOf(end).compare(last) <= 0) end++;
  return parts.slice(start, end + 1);
}
