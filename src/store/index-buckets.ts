import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { contractTerms, type IndexedFields } from '../model/query/filter.js';

/**
 * A bucket is a group together with one first code and one set of contracts. Filters on those take
 * all failures of a bucket or none, so totals are kept by bucket. Its id is the group's, then 16 more hex digits.
 */
export type BucketId = string;

export const BUCKET_ID_BYTES = 16;

/** The bucket of a placeholder. Its totals count every failure, of whatever bucket. */
export const NO_BUCKET: BucketId = '0'.repeat(2 * BUCKET_ID_BYTES);

const digests = new LRUCache<string, string>({
  maxSize: 2 ** 20,
  sizeCalculation: (digest, names) => digest.length + names.length,
});

export function bucketIdOf({ groupId, errorCode, contracts }: IndexedFields): BucketId {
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

/** Hex digits that stand for having seen a group: at all, or with a contract in its trace. */
export function seenKeyOf(groupId: string, contract: string | undefined): string {
  return groupId + (contract === undefined ? '' : crc32(contract).toString(16).padStart(8, '0'));
}

export function seenKeysOf({ groupId, contracts }: IndexedFields): string[] {
  return [undefined, ...contractTerms(contracts)].map((contract) => seenKeyOf(groupId, contract));
}
