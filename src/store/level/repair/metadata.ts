import type { MetadataEntry } from '../../commands.js';
import { PREFIX } from '../keys.js';
import type { CoverageEvidence } from './coverage-evidence.js';
import { recordIn, type RecoveredKeys } from './recovered-keys.js';

/** Recovers the metadata entries. Where the latest version of one may be lost, its last receipt is used instead. */
export function recoverMetadata(
  keys: RecoveredKeys,
  { receipts, lostReceipts }: CoverageEvidence,
): MetadataEntry[] {
  const entries = new Map<string, string | undefined>();
  for (const { name, text } of receipts.flatMap((receipt) => receipt.notes)) entries.set(name, text);
  const outdated = new Set(lostReceipts.flatMap((receipt) => receipt.notes.map(({ name }) => name)));
  for (const found of keys.under(PREFIX.metadata)) {
    const { key, value } = found;
    const name = key.toString('latin1', 1);
    const bytes = recordIn(found);
    if (value && !bytes) continue;
    if (entries.has(name) && (outdated.has(name) || keys.isInDoubt(key, found))) continue;
    entries.set(name, bytes?.toString());
  }
  return [...entries].flatMap(([name, text]) => (text === undefined ? [] : { name, text }));
}
