import { oneLine } from '../base/text.js';
import { getChainId, getHeader, getSealedHeader, getVersionInfo } from '../flow/access-api.js';
import { invalidReply, isCallFailure, orNothing } from '../flow/call-error.js';
import type { Call } from '../flow/connection.js';
import { ZERO_ID, type Id } from '../flow/ids.js';

/** The chain and spork that an Access node serves. */
export interface NetworkInfo {
  readonly chainId: string;
  /** The zero id where the node does not say. */
  readonly sporkId: Id;
  /** The spork's root block, which has no transactions. Undefined where the node does not say. */
  readonly sporkRootHeight: number | undefined;
  /** The lowest height that the node has. It can lie above the spork's root. */
  readonly firstHeight: number;
}

/** `previous` spares an old node the search for its first block when nothing has changed. */
export async function describeNetwork(call: Call, previous: NetworkInfo | undefined): Promise<NetworkInfo> {
  const [named, version, head] = await Promise.all([
    getChainId(call).catch(orNothing('unimplemented')),
    getVersionInfo(call).catch(orNothing('unimplemented')),
    getSealedHeader(call),
  ]);
  const chainId = oneLine(named || head.chainId, 100);
  if (!chainId) throw invalidReply('it names no chain id');

  const { sporkId = ZERO_ID, sporkRootHeight = 0, nodeRootHeight = 0 } = version ?? {};
  const stated = Math.max(sporkRootHeight, nodeRootHeight);
  if (!Number.isSafeInteger(stated)) throw invalidReply('its root height is impossible');
  if (stated > 0) return { chainId, sporkId, sporkRootHeight, firstHeight: stated };

  const firstHeight = await findFirstHeight(call, head.height, previous?.firstHeight ?? 0);
  return { chainId, sporkId, sporkRootHeight: firstHeight === 0 ? 0 : undefined, firstHeight };
}

/** Old nodes do not state their first block, so it is found by halving. */
async function findFirstHeight(call: Call, head: number, guess: number): Promise<number> {
  const has = (height: number): Promise<boolean> =>
    getHeader(call, height).then(
      () => true,
      (error: unknown) => {
        // Some versions report an absent block as an internal error.
        if (
          isCallFailure(error, 'not_found') ||
          (isCallFailure(error, 'failed') && /not found/i.test(error.message))
        ) {
          return false;
        }
        throw error;
      },
    );
  if (guess <= head && (await has(guess)) && (guess === 0 || !(await has(guess - 1)))) return guess;
  let absent = -1;
  let present = head;
  while (present - absent > 1) {
    const middle = Math.floor((absent + present) / 2);
    if (await has(middle)) present = middle;
    else absent = middle;
  }
  return present;
}
