import type { MetadataEntry } from '../../commands.js';
import { unlessDamaged } from '../../corruption.js';
import { stripChecksum } from '../codec/bytes.js';
import { PREFIX } from '../keys.js';
import type { CoverageEvidence } from './coverage-evidence.js';
import type { RecoveredKeys } from './recovered-keys.js';

/** The notes that are left. Where the latest version of one may be lost, its last receipt counts. */
export function notesIn(
  remains: RecoveredKeys,
  { receipts, lostReceipts }: CoverageEvidence,
): MetadataEntry[] {
  const notes = new Map<string, string | undefined>();
  for (const { name, text } of receipts.flatMap((receipt) => receipt.notes)) notes.set(name, text);
  const outdated = new Set(lostReceipts.flatMap((receipt) => receipt.notes.map(({ name }) => name)));
  for (const found of remains.under(PREFIX.note)) {
    const { key, value } = found;
    const name = key.toString('latin1', 1);
    const bytes = value && unlessDamaged(() => stripChecksum(key, value));
    if (value && !bytes) continue;
    if (notes.has(name) && (outdated.has(name) || remains.isInDoubt(key, found))) continue;
    notes.set(name, bytes?.toString());
  }
  return [...notes].flatMap(([name, text]) => (text === undefined ? [] : { name, text }));
}
