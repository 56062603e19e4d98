import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { outline } from '../analysis/index.js';
import { contractTerms, type IndexedFields } from '../model/query/filter.js';
import type { Entry } from '../model/records.js';

/**
 * The search index sorts failures into buckets. A bucket is a group together with one first code and one set of
 * contracts. A filter on those takes all failures of a bucket or none, so totals are kept by bucket. Its id is
 * the group's id and 16 more hex digits. PostgreSQL's tables and columns call a bucket `kind`.
 */
export type BucketId = string;

export const BUCKET_ID_BYTES = 16;

/** The bucket of a placeholder. In LevelDB, the totals under this id count the failures of all buckets. */
export const NO_BUCKET: BucketId = '0'.repeat(2 * BUCKET_ID_BYTES);

const digests = new LRUCache<string, string>({
  maxSize: 2 ** 20,
  sizeCalculation: (digest, names) => digest.length + names.length,
});

/** Analyses the entry's message, and notes the fields of its bucket in `fieldsByBucket`. */
export function bucketOf(entry: Entry, fieldsByBucket: Map<BucketId, IndexedFields>): BucketId {
  if (entry.placeholder) return NO_BUCKET;
  const { groupId, errorCode, contracts } = outline(entry.errorMessage);
  const fields = { groupId, errorCode, contracts };
  const bucket = bucketIdOf(fields);
  fieldsByBucket.set(bucket, fields);
  return bucket;
}

function bucketIdOf({ groupId, errorCode, contracts }: IndexedFields): BucketId {
  const names = `${errorCode} ${contracts.toSorted().join(' ')}`;
  let digest = digests.get(names);
  if (digest === undefined) {
    digest = createHash('sha256')
      .update(names)
      .digest()
      .toString('hex', 0, BUCKET_ID_BYTES / 2);
    digests.set(names, digest);
  }
  return groupId + digest;
}

export function groupIdOf(bucket: BucketId): string {
  return bucket.slice(0, BUCKET_ID_BYTES);
}

/** Gives the key, in hex digits, which records that a group has been seen: at all, or with a contract in its trace. */
export function seenKeyOf(groupId: string, contract: string | undefined): string {
  return groupId + (contract === undefined ? '' : crc32(contract).toString(16).padStart(8, '0'));
}

export function seenKeysOf({ groupId, contracts }: IndexedFields): string[] {
  return [undefined, ...contractTerms(contracts)].map((contract) => seenKeyOf(groupId, contract));
}
