import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import type { BlockHeader } from '../model/ids.js';
import { getHeader, getSnapshot, type ReportedHeader } from './rpc/access-api.js';
import { CallError, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

/**
 * A fork, or an emulator with `--chain-id`, names another chain, and so does its head until it makes a block. But
 * unlike any real node it has neither a spork nor a protocol state.
 */
export async function isEmulator(
  call: Call,
  head: ReportedHeader,
  hasBlankVersion: boolean,
): Promise<boolean> {
  if (head.chainId === EMULATOR_CHAIN_ID) return true;
  if (!hasBlankVersion) return false;
  return (await getSnapshot(call).catch(orNothing('unimplemented', 'failed', 'refused', 'oversized'))) === '';
}

/**
 * The first height of the emulator's own chain: 0, or the one after the block that it was forked from. It lies above
 * the head while a fork has made no block. No call names it, and each question about a lower height is passed on to
 * the public network. So the steps down from the head are short, and seldom go too far.
 */
export async function firstOwnHeight(call: Call, head: ReportedHeader): Promise<number> {
  let borrowed = isOwn(head) ? 0 : head.height;
  let first = isOwn(head) ? head.height : head.height + 1;
  while (first - borrowed > 1) {
    const room = Math.min(head.height - first, first - borrowed);
    const height = first - Math.max(1, Math.floor(room / 4));
    if (await hasOwnBlock(call, height, first)) first = height;
    else borrowed = height;
  }
  // The genesis block is the emulator's own, whichever chain it names.
  return first > 1 ? first : 0;
}

/** Whether the emulator's chain up to `latest` goes on from `earlier`, which was its head. */
export async function continuesFrom(
  call: Call,
  earlier: BlockHeader,
  latest: ReportedHeader,
): Promise<boolean> {
  const { id, height } = earlier;
  if (latest.height <= height) return latest.id === id;
  if (!isOwn(latest)) return false;
  if (latest.parentId === id) return true;
  try {
    // A fork at a greater height still serves the block of an earlier fork, but has not made the next.
    const next = await getHeader(call, height + 1);
    return isOwn(next) && (next.parentId ?? (await getHeader(call, height)).id) === id;
  } catch (error) {
    // The public network lacks the heights of its earlier sporks.
    if (isCallFailure(error) && (await firstOwnHeight(call, latest)) > height + 1) return false;
    throw error;
  }
}

/**
 * For `.catch` on a header by id. A fork asks the public network about an id that it lacks. It reports a refusal as
 * an internal error, and otherwise answers with a header that has another id.
 */
export function rethrowAsUnknownBlock(error: unknown): never {
  const isUnknown =
    isCallFailure(error, 'invalid_reply') ||
    (isCallFailure(error, 'failed') && /not ?found/i.test(error.message));
  throw isUnknown ? new CallError('not_found') : error;
}

/** Old emulators name no chain in their blocks. */
function isOwn({ chainId }: ReportedHeader): boolean {
  return chainId === EMULATOR_CHAIN_ID || chainId === '';
}

/** A refusal is the public network's only if the emulator goes on serving `ownHeight`. */
async function hasOwnBlock(call: Call, height: number, ownHeight: number): Promise<boolean> {
  const header = await getHeader(call, height).catch(orNothing('failed', 'not_found'));
  if (!header) await getHeader(call, ownHeight);
  return header !== undefined && isOwn(header);
}
