import { groupBy } from '../../../base/collections.js';
import type { Ranges } from '../../../base/ranges.js';
import type { IndexedFields } from '../../../model/query/filter.js';
import { accountsIn, type BlockRecord } from '../../../model/records.js';
import { bucketOf, seenKeysOf, type BucketId } from '../../index-buckets.js';
import type { Batch } from '../batch.js';
import { templateNumberIn } from '../codec/entry.js';
import type { StoredEntry } from '../codec/entry-list.js';
import type { Slot } from '../codec/run.js';
import { hexKey, PREFIX } from '../keys.js';
import type { View } from '../view.js';
import { Leaf, leafStart } from './leaf.js';
import { stagePostings } from './postings.js';
import type { Row } from './row.js';
import { bucketFieldsReader } from './totals.js';
import { TotalsEdit } from './totals-edit.js';

/** Says which block a height has after a commit. */
export interface IndexChange {
  readonly height: number;
  readonly after: BlockRecord | undefined;
  /** The entries of `after`, as they are on disk. */
  readonly stored: readonly StoredEntry[];
}

/** Describes a stored block as a change, for a rebuild or a check of the index. */
export function storedBlockIn(view: View, slot: Slot): IndexChange & { readonly after: BlockRecord } {
  return { height: slot.header.height, after: view.blockIn(slot), stored: view.storedIn(slot) };
}

/** Makes the index's rows for a block, and notes the fields of their buckets in `buckets`. */
export function rowsOf({ height, after, stored }: IndexChange, buckets: Map<BucketId, IndexedFields>): Row[] {
  if (!after) return [];
  const time = after.timestamp.getTime();
  return after.errors.map((entry, at) => {
    const record = stored[at]?.record;
    const template = record && templateNumberIn(record);
    const bucket = bucketOf(entry, buckets);
    return { height, index: entry.index, time, bucket, template, accounts: accountsIn(entry) };
  });
}

/** Brings leaves, postings and totals in line with the blocks. `held` gives the heights held after the commit. */
export function stageSearchIndex(batch: Batch, changes: readonly IndexChange[], held: () => Ranges): void {
  const read = batch.get;
  const buckets = new Map<BucketId, IndexedFields>();
  const fieldsOf = bucketFieldsReader(read, buckets);
  const totals = new TotalsEdit();

  const byHeight = changes.toSorted((a, b) => a.height - b.height);
  for (const [start, within] of groupBy(byHeight, ({ height }) => leafStart(height))) {
    const leaf = new Leaf(read, start);
    const edits = within.map((change) => {
      const { height } = change;
      const [removed, added] = [leaf.rowsAt(height), rowsOf(change, buckets)];
      totals.replace(removed, added);
      return { height, removed, added };
    });
    leaf.stage(batch, new Map(edits.map(({ height, added }) => [height, added])));
    const [added, removed] = [edits.flatMap((edit) => edit.added), edits.flatMap((edit) => edit.removed)];
    stagePostings(batch, leaf, { added, removed }, fieldsOf);
  }
  // This precedes the totals, which store the new buckets. A bucket that is stored has marked its group already.
  for (const [bucket, fields] of buckets) {
    if (read(hexKey(PREFIX.bucket, bucket))) continue;
    for (const key of seenKeysOf(fields)) batch.put(hexKey(PREFIX.seenGroup, key), Buffer.alloc(0));
  }
  totals.stage(batch, held, fieldsOf);
}
