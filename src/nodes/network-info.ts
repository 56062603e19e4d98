import { invalidArgument } from '../base/errors.js';
import { oneLine } from '../base/text.js';
import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import { knownId } from '../model/id-bytes.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import { isPastSporkRoot } from '../model/sporks.js';
import { getBlockResults, getHeader, getSealedHeader } from './rpc/access-api.js';
import { invalidReply, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

/** The chain and spork that an Access node serves. */
export interface NetworkInfo {
  readonly chainId: string;
  /** The zero id where the node does not say. */
  readonly sporkId: Id;
  /** The spork's root block, which has no transactions. Undefined where nobody says. */
  readonly sporkRootHeight: number | undefined;
  /** The root height comes from `--spork-root-height` alone, so the nodes are still asked about that block. */
  readonly isRootOnTrust?: boolean;
  /** The lowest height that the node has. It can lie above the spork's root. */
  readonly firstHeight: number;
}

/** Old nodes give 0 for both heights. */
interface VersionReply {
  info: { spork_id: Buffer; spork_root_block_height: number; node_root_block_height: number } | null;
}

/** Old nodes are slow, so the search for their first block asks about several heights at a time. */
const HEIGHTS_PER_ROUND = 7;

/** `previous` spares an old node the search for its first block when nothing has changed. */
export async function describeNetwork(
  call: Call,
  previous: NetworkInfo | undefined,
  givenRootHeight: number | undefined,
): Promise<NetworkInfo> {
  const [named, version, head] = await Promise.all([
    call<{ chain_id: string }>('GetNetworkParameters', {}).catch(orNothing('unimplemented')),
    // A proxy may block this call for good. If the call has worked before, a failure is an outage instead.
    call<VersionReply>('GetNodeVersionInfo', {}).catch(
      previous && previous.sporkId !== ZERO_ID
        ? orNothing('unimplemented')
        : orNothing('unimplemented', 'failed', 'refused'),
    ),
    getSealedHeader(call),
  ]);
  const chainId = oneLine(named?.chain_id || head.chainId, 100);
  if (!chainId) throw invalidReply('it names no chain id');

  const sporkId = knownId(version?.info?.spork_id) ?? ZERO_ID;
  const sporkRootHeight = version?.info?.spork_root_block_height ?? 0;
  const stated = Math.max(sporkRootHeight, version?.info?.node_root_block_height ?? 0);
  // A search would believe an emulator that is still starting, and has no blocks to give yet.
  if (chainId === EMULATOR_CHAIN_ID && stated === 0)
    return { chainId, sporkId, sporkRootHeight: 0, firstHeight: 0 };
  if (!Number.isSafeInteger(stated)) throw invalidReply('its root height is impossible');
  if (sporkRootHeight > 0) return { chainId, sporkId, sporkRootHeight, firstHeight: stated };

  const { firstHeight, refusalBelow } =
    stated > 0
      ? { firstHeight: stated, refusalBelow: (await refusalOf(call, stated - 1)) ?? '' }
      : await findFirstHeight(call, head.height, previous?.firstHeight ?? 0);
  const network = { chainId, sporkId, firstHeight };
  // A block that is wrongly taken for the root would be stored as clean, so there is no guessing.
  const isRoot = firstHeight === 0 || /less than the spork root/.test(refusalBelow);
  if (isRoot || isPastSporkRoot(chainId, firstHeight)) return { ...network, sporkRootHeight: firstHeight };
  if (givenRootHeight === undefined) return { ...network, sporkRootHeight: undefined };
  if (previous?.firstHeight !== firstHeight) await checkGivenRoot(call, givenRootHeight, firstHeight);
  return { ...network, sporkRootHeight: givenRootHeight, isRootOnTrust: true };
}

async function checkGivenRoot(call: Call, rootHeight: number, firstHeight: number): Promise<void> {
  const refuse = (fact: string): never => {
    throw invalidArgument(
      `--spork-root-height is ${rootHeight}, but ${fact}; look it up in Flow's list of sporks`,
    );
  };
  if (rootHeight > firstHeight) refuse(`the Access node has blocks from ${firstHeight}`);
  if (rootHeight < firstHeight) return;
  const results = await getBlockResults(call, (await getHeader(call, rootHeight)).id).catch(orNothing());
  if (results?.length) refuse('that block has transactions, and a root has none');
}

/** Searches for the node's lowest height. Its error for the height below can show that this is the spork's root. */
async function findFirstHeight(
  call: Call,
  head: number,
  guess: number,
): Promise<{ firstHeight: number; refusalBelow: string }> {
  // Under a wrong head every height would look absent.
  await getHeader(call, head);
  let absent = { height: -1, refusal: '' };
  let present = head;
  let heights = [guess - 1, guess];
  while (present - absent.height > 1) {
    const open = [...new Set(heights)].filter((height) => height > absent.height && height < present);
    const refusals = await Promise.all(open.map((height) => refusalOf(call, height)));
    for (const [position, height] of open.entries()) {
      const refusal = refusals[position];
      if (refusal === undefined) present = Math.min(present, height);
      else if (height < present) absent = { height, refusal };
    }
    const step = (present - absent.height) / (HEIGHTS_PER_ROUND + 1);
    heights = Array.from({ length: HEIGHTS_PER_ROUND }, (_, n) => absent.height + Math.ceil((n + 1) * step));
  }
  return { firstHeight: present, refusalBelow: absent.refusal };
}

/** Resolves with the node's error for a height that it lacks, and with undefined if it has the height. */
async function refusalOf(call: Call, height: number): Promise<string | undefined> {
  try {
    await getHeader(call, height);
    return undefined;
  } catch (error) {
    // Some versions report an absent block as an internal error.
    const isAbsent =
      isCallFailure(error, 'not_found') ||
      (isCallFailure(error, 'failed') && /not found/i.test(error.message));
    if (!isAbsent) throw error;
    return error.message;
  }
}
