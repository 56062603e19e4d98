import { outline } from '../analysis/index.js';
import { hull } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import { EVERY_FAILURE, matches } from '../model/query/filter.js';
import type { FilterList } from '../model/query/filter-list.js';
import { accountsIn, type Failure } from '../model/records.js';
import { failureBody, groupBody } from '../model/bodies.js';
import type { Alert } from '../store/store.js';

/** A search query has only criteria. The filters of a stream can ask for more. */
export type AlertFilter = Partial<FilterList> & Pick<FilterList, 'criteria'>;

export interface AlertRule extends AlertFilter {
  /** Whether the block was sealed after the process started. */
  readonly isLive: (block: BlockHeader) => boolean;
}

/** The alert for the first failures of a group, if one of them is live and wanted. */
export function newGroupAlert(
  { criteria, matches: isSelected, isLive }: AlertRule,
  failures: readonly Failure[],
): Alert | undefined {
  const filter = { ...EVERY_FAILURE, ...criteria };
  const sample = failures.find(
    (failure) =>
      isLive(failure.block) &&
      matches(filter, { ...failure, fields: outline(failure.errorMessage), accounts: accountsIn(failure) }) &&
      (!isSelected || isSelected(failureBody(failure))),
  );
  if (!sample) return undefined;
  const times = hull(
    failures.map(({ block }) => ({ from: Number(block.timestamp), to: Number(block.timestamp) })),
  );
  const group = groupBody({ count: failures.length, times: times ?? filter.times }, sample);
  // Ids sort by height, so alerts go out in the order of their blocks.
  const id = `msg_${String(sample.block.height).padStart(16, '0')}_${sample.block.id.slice(0, 8)}_${group.group_id}`;
  return { id, body: JSON.stringify({ type: 'new_group', group }) };
}
