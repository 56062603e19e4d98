import { isDeepStrictEqual } from 'node:util';
import { outline } from '../../../analysis/index.js';
import { getOrAdd } from '../../../base/collections.js';
import { rangesOf } from '../../../base/ranges.js';
import { contractTerms, type IndexedFields } from '../../../model/query/filter.js';
import type { BlockRecord, Entry } from '../../../model/records.js';
import type { Change } from '../../changes.js';
import { bucketIdOf, seenKeysOf, NO_BUCKET, type BucketId } from '../../index-buckets.js';
import type { Session } from '../session.js';
import { givenTable, sql } from '../sql.js';
import type { State } from '../state.js';
import type { EntryEdit, PlacedEntry } from '../write-blocks.js';
import { count, recount } from './totals.js';

/** The kinds of one commit's messages, each analysed once. */
export class Analyses {
  readonly fields = new Map<BucketId, IndexedFields>();
  private readonly kinds = new Map<string, BucketId>();

  constructor(expected: readonly BlockRecord[] = []) {
    for (const { errors } of expected) errors.forEach(this.bucketOf);
  }

  readonly bucketOf = ({ placeholder, errorMessage }: Entry): BucketId =>
    placeholder
      ? NO_BUCKET
      : getOrAdd(this.kinds, errorMessage, () => {
          const { groupId, errorCode, contracts } = outline(errorMessage);
          const fields = { groupId, errorCode, contracts };
          const kind = bucketIdOf(fields);
          this.fields.set(kind, fields);
          return kind;
        });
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

/** Accounts, for one, do not. */
function changesTotals({ before, after }: Change): boolean {
  const counted = (block: BlockRecord | undefined): unknown[] =>
    block?.errors.map((entry) => [block.timestamp.getTime(), entry.placeholder, entry.errorMessage]) ?? [];
  return !isDeepStrictEqual(counted(before), counted(after));
}

/** Marks the group of each new kind as seen. */
export async function addBuckets(
  session: Session,
  entries: readonly PlacedEntry[],
  { bucketOf, fields: fieldsByBucket }: Analyses,
): Promise<void> {
  const kinds = [...new Set(entries.map(({ entry }) => bucketOf(entry)))].flatMap((id) => {
    const fields = fieldsByBucket.get(id);
    return fields ? { id, fields } : [];
  });
  if (kinds.length === 0) return;
  const given = givenTable(kinds, {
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
  // A kind that is held has made its marks.
  const fresh = kinds.filter(({ id }) => newIds.has(id));
  if (fresh.length === 0) return;
  await session.run(sql`
    insert into seen_groups select unnest(${fresh.flatMap(({ fields }) => seenKeysOf(fields))}::text[])
    on conflict do nothing`);
}
