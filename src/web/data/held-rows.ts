import type { EntryBody, EntryPageBody, GroupBody, GroupPageBody } from '../../client/index.js';
import type { FilterArguments } from '../../model/schema/parameters.js';
import { api } from './api.js';

// A list holds its rows still for the reader while the store changes. This file finds out what became of them.

export const entryKey = (entry: EntryBody): string => `${entry.block_id} ${entry.index}`;

/** A store is rewound from the top, so if the newest held row is still there, no other was rewound. */
export async function isRewound(newest: EntryBody, latest: EntryPageBody): Promise<boolean> {
  const holdsIt = ({ errors }: EntryPageBody): boolean => errors.map(entryKey).includes(entryKey(newest));
  if (holdsIt(latest)) return false;
  const { block_height: height, transaction_id: id } = newest;
  return !holdsIt(await api.search({ start_height: height, end_height: height, transaction_id: id }));
}

/** Gives undefined if the list has to start afresh. `rewound` is the key of a row that the store has lost. */
export function remainingRows(
  held: EntryPageBody,
  startTime: string | undefined,
  rewound: string | undefined,
): EntryPageBody | undefined {
  if (held.errors[0] && entryKey(held.errors[0]) === rewound) return undefined;
  const since = startTime === undefined ? -Infinity : Date.parse(startTime);
  const errors = held.errors.filter((entry) => Date.parse(entry.block_timestamp) >= since);
  if (errors.length === held.errors.length) return held;
  // Whatever would follow a row that has aged out is older still.
  return errors.length > 0 ? { ...held, errors, next_cursor: null } : undefined;
}

/** Loads the present counts of the held groups that have dropped off the page but still match. */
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
