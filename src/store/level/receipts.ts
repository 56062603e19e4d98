import { readFileSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ignoreError } from '../../base/errors.js';
import { rangesOf, type Ranges } from '../../base/ranges.js';
import { isSameEntry, type Entry } from '../../model/records.js';
import type { Change } from '../changes.js';
import { NEWEST_BLOCK_KEY, type MetadataEntry, type Metadata } from '../commands.js';
import { readNumber, type Batch } from './batch.js';
import { codeOf } from './errors.js';
import { RECEIPTS_KEY } from './keys.js';

const FILE = 'RECEIPTS';

/**
 * A line in the RECEIPTS file, which proves that an important commit was made. A write log that has lost its end looks
 * like a crash. Lost blocks are then fetched again, but a lost pin or rewrite would go unnoticed. So each such commit
 * is counted inside the database, and leaves a receipt outside it. A receipt beyond the count shows the loss.
 */
export interface Receipt {
  readonly number: number;
  /** The metadata entries that the commit changed. */
  readonly notes: readonly MetadataEntry[];
  /** The blocks whose failures or texts the commit replaced. */
  readonly rewritten: Ranges;
}

/** Counts the commit and gives its receipt, or undefined if it needs none. */
export function stageReceipt(
  batch: Batch,
  changes: readonly Change[],
  edits: readonly MetadataEntry[],
  old: Metadata,
): Receipt | undefined {
  const notes = edits.filter(({ name, text }) => name !== NEWEST_BLOCK_KEY && old.get(name) !== text);
  const rewritten = rangesOf(changes.filter(replacesAnswer).map(({ height }) => height));
  if (notes.length === 0 && rewritten.length === 0) return undefined;
  const number = readNumber(batch.get, RECEIPTS_KEY) + 1;
  batch.putNumber(RECEIPTS_KEY, number);
  return { number, notes, rewritten };
}

/** Decodes the value under `RECEIPTS_KEY`. */
export function lastNumberIn(raw: Buffer | undefined): number {
  return readNumber(() => raw, RECEIPTS_KEY);
}

/** Call it once the commit is on the disk, so that no crash leaves a receipt without its commit. */
export async function keepReceipt(folder: string, receipt: Receipt): Promise<void> {
  const json = JSON.stringify(receipt);
  // A failure here does not undo the commit. The line break comes first, as a crash may have left half a line.
  await appendFile(join(folder, FILE), `\n${crc32(json)} ${json}`, { flush: true }).catch(ignoreError);
}

/** Gives the receipts that pass their checksum, oldest first. */
export function readReceipts(folder: string): Receipt[] {
  let text: string;
  try {
    text = readFileSync(join(folder, FILE), 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'EIO') return [];
    throw error;
  }
  return text.split('\n').flatMap((line) => {
    const [, checksum, json = ''] = /^(\d+) (.+)$/s.exec(line) ?? [];
    // The checksum shows that `keepReceipt` wrote it.
    return crc32(json) === Number(checksum) ? (JSON.parse(json) as Receipt) : [];
  });
}

/** Filling a block, adding details and removing entries replace nothing: all that the block said stays true. */
function replacesAnswer({ before, after }: Change): boolean {
  if (!before || !after || before.state === 'placeholder' || after.state === 'partial') return false;
  const isKept = (entry: Entry, at: number): boolean => {
    const later = after.errors[at];
    return later?.index === entry.index && isSameEntry(entry, later);
  };
  return before.errors.length !== after.errors.length || !before.errors.every(isKept);
}
