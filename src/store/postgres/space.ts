import { overlap, type HeightRange } from '../../base/ranges.js';
import type { DiskUse } from '../store.js';
import { readPartitions, readSizes, weigh, type WeighedPartition } from './partitions.js';
import type { Session } from './session.js';

/** Commits wait while a partition is copied, so a larger one keeps its files until more of it has gone. */
const MAX_COPIED_BYTES = 64 * 2 ** 20;

/**
 * An upper bound on the bytes of live rows, from their weight. Anything above it is dead rows that no vacuum has
 * reached yet.
 */
const MOST_BYTES = { perWeight: 1.05, ofEmptyFiles: 256 * 1024 };

export interface PartitionUse extends WeighedPartition {
  readonly liveBytes: number;
  /** The space that removed rows have left in the partition's files. */
  readonly freeBytes: number;
  readonly isWorthRewriting: boolean;
}

export async function readUse(session: Session): Promise<PartitionUse[]> {
  const [partitions, sizes] = [await readPartitions(session), await readSizes(session)];
  return partitions.map((partition) => {
    const { heights, weight, peakWeight } = partition;
    const bytes = sizes.get(heights.from) ?? 0;
    const liveBytes = Math.round(
      Math.min(
        (bytes * weight) / Math.max(1, peakWeight),
        MOST_BYTES.perWeight * weight + MOST_BYTES.ofEmptyFiles,
      ),
    );
    const isWorthRewriting = weight < peakWeight && liveBytes <= MAX_COPIED_BYTES;
    return { ...partition, liveBytes, freeBytes: bytes - liveBytes, isWorthRewriting };
  });
}

/** Leaves space that cannot be given back now out of the total. Otherwise the size limit would prune in vain. */
export function diskUseOf(partitions: readonly PartitionUse[], mayRewrite: boolean): DiskUse {
  let [live, garbage, idle] = [0, 0, 0];
  for (const { liveBytes, freeBytes, isWorthRewriting } of partitions) {
    live += liveBytes;
    if (isWorthRewriting && mayRewrite) garbage += freeBytes;
    else idle += freeBytes;
  }
  return { total: live + garbage, garbage, garbageShare: garbage && garbage / (garbage + live), idle };
}

export async function weightOf(session: Session, heights: HeightRange): Promise<number> {
  let total = 0;
  for (const partition of await readPartitions(session)) {
    const shared = overlap(heights, partition.heights);
    if (shared.from === partition.heights.from && shared.to === partition.heights.to)
      total += partition.weight;
    else if (shared.from <= shared.to) total += await weigh(session, shared);
  }
  return total;
}
