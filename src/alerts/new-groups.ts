import { hull } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import type { Matcher } from '../model/query/matcher.js';
import { ALL_TIMES } from '../model/query/range.js';
import type { Failure } from '../model/records.js';
import { failureBody, groupBody } from '../model/bodies.js';
import type { Alert } from '../store/store.js';

export interface AlertRule extends Matcher {
  /** Whether the block was sealed after the process started. */
  readonly isLive: (block: BlockHeader) => boolean;
}

/** The alert for the first failures of a group, if one of them is live and wanted. */
export function newGroupAlert(
  { matches, isLive }: AlertRule,
  failures: readonly Failure[],
): Alert | undefined {
  const sample = failures.find((failure) => isLive(failure.block) && matches(failureBody(failure)));
  if (!sample) return undefined;
  const times = hull(
    failures.map(({ block }) => ({ from: Number(block.timestamp), to: Number(block.timestamp) })),
  );
  const group = groupBody({ count: failures.length, times: times ?? ALL_TIMES }, sample);
  // Ids sort by height, so alerts go out in the order of their blocks.
  const id = `msg_${String(sample.block.height).padStart(16, '0')}_${sample.block.id.slice(0, 8)}_${group.group_id}`;
  return { id, body: JSON.stringify({ type: 'new_group', group }) };
}
