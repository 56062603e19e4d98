import { isDeepStrictEqual } from 'node:util';
import { getOrAdd } from '../../../base/collections.js';
import { rangesOf } from '../../../base/ranges.js';
import { contractTerms, type IndexedFields } from '../../../model/query/filter.js';
import type { BlockRecord, Entry } from '../../../model/records.js';
import type { Change } from '../../changes.js';
import { bucketOf, seenKeysOf, NO_BUCKET, type BucketId } from '../../index-buckets.js';
import type { Session } from '../session.js';
import { givenTable, sql } from '../sql.js';
import type { State } from '../state.js';
import type { EntryEdit, PlacedEntry } from '../write-blocks.js';
import { count, recount } from './totals.js';

/** Finds the buckets of one commit's entries, and analyses each message only once. */
export class Analyses {
  readonly fieldsByBucket = new Map<BucketId, IndexedFields>();
  private readonly bucketsByMessage = new Map<string, BucketId>();

  constructor(expected: readonly BlockRecord[] = []) {
    for (const { errors } of expected) errors.forEach(this.bucketOf);
  }

  readonly bucketOf = (entry: Entry): BucketId =>
    entry.placeholder
      ? NO_BUCKET
      : getOrAdd(this.bucketsByMessage, entry.errorMessage, () => bucketOf(entry, this.fieldsByBucket));
}

/** Brings buckets and totals in line with entries that are written already. */
export async function indexEntries(
  session: Session,
  { unindexedUpTo }: State,
  changes: readonly Change[],
  edit: EntryEdit,
  analyses: Analyses,
): Promise<void> {
  const isIndexed = (height: number): boolean => height > (unindexedUpTo ?? -1);
  const moved = changes.filter((change) => isIndexed(change.height) && changesTotals(change));
  const grown = moved.filter(({ before }) => !before?.errors.length).map(({ height }) => height);
  const altered = moved.filter(({ before }) => before?.errors.length).map(({ height }) => height);
  if (grown.length > 0) await count(session, grown);
  if (altered.length > 0) await recount(session, rangesOf(altered), unindexedUpTo);

  const added = edit.added.filter(({ block }) => isIndexed(block.height));
  await addBuckets(session, added, analyses);
}

/** The totals depend only on the time and the text of each entry, so a change of its details leaves them alone. */
function changesTotals({ before, after }: Change): boolean {
  const counted = (block: BlockRecord | undefined): unknown[] =>
    block?.errors.map((entry) => [block.timestamp.getTime(), entry.placeholder, entry.errorMessage]) ?? [];
  return !isDeepStrictEqual(counted(before), counted(after));
}

/** Stores the buckets of these entries, and marks the group of each new bucket as seen. */
export async function addBuckets(
  session: Session,
  entries: readonly PlacedEntry[],
  analyses: Analyses,
): Promise<void> {
  const buckets = [...new Set(entries.map(({ entry }) => analyses.bucketOf(entry)))].flatMap((id) => {
    const fields = analyses.fieldsByBucket.get(id);
    return fields ? { id, fields } : [];
  });
  if (buckets.length === 0) return;
  const given = givenTable(buckets, {
    id: ['text', ({ id }) => id],
    error_code: ['bigint', ({ fields }) => fields.errorCode],
    contracts: ['text', ({ fields }) => fields.contracts.toSorted().join(' ')],
    terms: ['text', ({ fields }) => contractTerms(fields.contracts).join(' ')],
  });
  const inserted = await session.rows<{ id: string }>(
    sql`
    insert into kinds
      select id::uuid, error_code, string_to_array(contracts, ' '), string_to_array(terms, ' ') from ${given}
    on conflict do nothing returning replace(id::text, '-', '') as id`,
    'add kinds',
  );
  const newIds = new Set(inserted.map(({ id }) => id));
  // A bucket that was stored before has marked its group already.
  const fresh = buckets.filter(({ id }) => newIds.has(id));
  if (fresh.length === 0) return;
  await session.run(sql`
    insert into seen_groups select unnest(${fresh.flatMap(({ fields }) => seenKeysOf(fields))}::text[])
    on conflict do nothing`);
}
