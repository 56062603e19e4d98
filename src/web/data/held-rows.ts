import type { EntryBody, EntryPageBody, GroupBody, GroupPageBody } from '../../model/schema/bodies.js';
import type { FilterArguments } from '../../model/schema/parameters.js';
import { api } from './api.js';

// Rows are held still for the reader while the store moves on. These find out what has become of them.

export const placeOf = (entry: EntryBody): string => `${entry.block_id} ${entry.index}`;

/** A store is rewound from the top, so if the newest held row is still there, the rest are true, even if pruned. */
export async function isRewound(newest: EntryBody, latest: EntryPageBody): Promise<boolean> {
  const holdsIt = ({ errors }: EntryPageBody): boolean => errors.map(placeOf).includes(placeOf(newest));
  if (holdsIt(latest)) return false;
  const { block_height: height, transaction_id: id } = newest;
  return !holdsIt(await api.search({ start_height: height, end_height: height, transaction_id: id }));
}

/** Undefined if the list has to start afresh. `rewound` is the place of a row that the store has lost. */
export function remainingRows(
  held: EntryPageBody,
  startTime: string | undefined,
  rewound: string | undefined,
): EntryPageBody | undefined {
  if (held.errors[0] && placeOf(held.errors[0]) === rewound) return undefined;
  const since = startTime === undefined ? -Infinity : Date.parse(startTime);
  const errors = held.errors.filter((entry) => Date.parse(entry.block_timestamp) >= since);
  if (errors.length === held.errors.length) return held;
  // Whatever would follow a row that has aged out is older still.
  return errors.length > 0 ? { ...held, errors, next_cursor: null } : undefined;
}

/** The held groups that have left the page but still match, with their present counts. */
export async function groupsBelow(
  page: GroupPageBody,
  heldIds: readonly string[],
  query: FilterArguments,
): Promise<GroupBody[]> {
  if (page.next_cursor === null) return [];
  const groups: GroupBody[] = [];
  for (const id of heldIds) {
    if (page.groups.some((group) => group.group_id === id)) continue;
    groups.push(...(await api.groups({ ...query, group_id: id })).groups);
  }
  return groups;
}
