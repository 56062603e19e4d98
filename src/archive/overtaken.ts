import { knownFailures, type BlockRecord, type Omission } from '../model/records.js';

/**
 * What an archive's `older` block may add to the `newer` one. The newer list of failures is final where two
 * witnesses gave it, as they must for a rewrite to drop one. Otherwise the older loses nothing, and is given back
 * itself: the newer may be the empty reply of another instance's node.
 */
export function stillTrue(older: BlockRecord, newer: BlockRecord | undefined): BlockRecord {
  if (!newer?.crossChecked || newer.source !== 'execution' || newer.state === 'placeholder') return older;
  const failed = new Map(knownFailures(newer).map(({ index, transactionId }) => [index, transactionId]));
  const hasFailed = ({ index, transactionId }: Omission): boolean => failed.get(index) === transactionId;
  if (knownFailures(older).every(hasFailed)) return older;
  return { ...older, errors: older.errors.filter(hasFailed), omitted: older.omitted?.filter(hasFailed) };
}
