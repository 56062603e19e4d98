import type { StatusBody } from '../../client/index.js';
import { api } from './api.js';

const MAX_REMEMBERED_TIMES = 500;

const remembered = new Map<number, number>();

/** An emulator that restarts gives the same heights to other blocks. */
export const mayRewind = (status: StatusBody): boolean => status.chain_id === 'flow-emulator';

export function newestBlockTime({ highest_timestamp: time }: StatusBody): number | undefined {
  return time === null ? undefined : Date.parse(time);
}

/** Call this only for complete blocks. Asking about any other would send the server to its nodes. */
export async function blockTime(status: StatusBody, height: number | undefined): Promise<number | undefined> {
  if (height === undefined) return undefined;
  if (String(height) === status.highest_height) return newestBlockTime(status);
  if (remembered.size > MAX_REMEMBERED_TIMES || mayRewind(status)) remembered.clear();
  const time = remembered.get(height) ?? (await askTime(height).catch(() => undefined));
  if (time !== undefined) remembered.set(height, time);
  return time;
}

/** Gives the newest block's time or, if that block is pruned, the newest complete one's. */
export async function lastKnownTime(status: StatusBody): Promise<number | undefined> {
  const last = status.ranges.complete.at(-1);
  return newestBlockTime(status) ?? blockTime(status, last && Number(last.end_height));
}

// A block's reply holds all its messages, so it is requested only if a search finds no failure in it.
async function askTime(height: number): Promise<number> {
  const { errors } = await api.search({ start_height: height, end_height: height, limit: 1 });
  return Date.parse((errors[0] ?? (await api.block(height))).block_timestamp);
}
