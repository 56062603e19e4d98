import { invalidArgument } from '../base/errors.js';
import { oneLine } from '../base/text.js';
import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import { idToBytes, knownId } from '../model/id-bytes.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import { knownRootHeights } from '../model/sporks.js';
import { firstOwnHeight, isEmulator } from './emulator-chain.js';
import { getBlockResults, getHeader, getSealedHeader, VERSION_INFO } from './rpc/access-api.js';
import { invalidReply, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

/** The chain and spork that an Access node serves. */
export interface NetworkInfo {
  /** Every emulator counts as `flow-emulator`, so that its blocks never pass for those of the chain that it names. */
  readonly chainId: string;
  /** The zero id where the node does not say. */
  readonly sporkId: Id;
  /** The spork's root block, which has no transactions. Undefined where nobody says. */
  readonly sporkRootHeight: number | undefined;
  /** The root height is not proved, as when it comes from `--spork-root-height`, so the nodes are still asked about that block. */
  readonly isRootOnTrust?: boolean;
  /** The lowest height that the node has. It can lie above the spork's root, and above a new fork's head. */
  readonly firstHeight: number;
}

/** Old nodes give 0 for both heights. */
interface VersionReply {
  info: {
    semver: string;
    spork_id: Buffer;
    spork_root_block_height: number;
    node_root_block_height: number;
  } | null;
}

interface BlockReply {
  block: { collection_guarantees: unknown[]; signatures: Buffer[] } | null;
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
    call<VersionReply>(VERSION_INFO, {}).catch(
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
  const hasBlankVersion =
    version !== undefined && !version.info?.semver && sporkId === ZERO_ID && stated === 0;
  if (chainId !== EMULATOR_CHAIN_ID && (await isEmulator(call, head, hasBlankVersion))) {
    // An emulator that has changed its first height has replaced its head too, which ends the session.
    if (previous?.chainId === EMULATOR_CHAIN_ID) return previous;
    const firstHeight = await firstOwnHeight(call, head);
    return { chainId: EMULATOR_CHAIN_ID, sporkId, sporkRootHeight: firstHeight ? undefined : 0, firstHeight };
  }
  // A search would believe an emulator that is still starting, and has no blocks to give yet.
  if (chainId === EMULATOR_CHAIN_ID && stated === 0)
    return { chainId, sporkId, sporkRootHeight: 0, firstHeight: 0 };
  if (!Number.isSafeInteger(stated)) throw invalidReply('its root height is impossible');
  if (sporkRootHeight > 0) return { chainId, sporkId, sporkRootHeight, firstHeight: stated };

  const roots = knownRootHeights(chainId);
  // A node may have sealed a few blocks beyond the next spork's root, so the root before that one is tried too.
  const nearRoots = roots
    .filter((root) => root <= head.height)
    .slice(-2)
    .reverse();
  const guesses = [previous?.firstHeight, givenRootHeight, ...nearRoots, 0].filter(
    (guess) => guess !== undefined,
  );
  const { firstHeight, refusalBelow } =
    stated > 0
      ? { firstHeight: stated, refusalBelow: (await refusalOf(call, stated - 1)) ?? '' }
      : await findFirstHeight(call, head.height, guesses);
  const network = { chainId, sporkId, firstHeight };
  // A block that is wrongly taken for the root would be stored as clean, so there is no guessing.
  const isRoot =
    firstHeight === 0 || roots.includes(firstHeight) || /less than the spork root/.test(refusalBelow);
  if (isRoot) return { ...network, sporkRootHeight: firstHeight };
  if (previous?.firstHeight === firstHeight && previous.sporkRootHeight !== undefined)
    return { ...previous, ...network };
  return { ...network, ...(await rootByFirstBlock(call, firstHeight, givenRootHeight)) };
}

/**
 * Every block but a spork's root carries the signature of the votes for its parent. To have no collections is no
 * proof by itself, because any other block still runs a system transaction, which can fail.
 */
async function rootByFirstBlock(
  call: Call,
  firstHeight: number,
  given: number | undefined,
): Promise<Pick<NetworkInfo, 'sporkRootHeight' | 'isRootOnTrust'>> {
  const { id } = await getHeader(call, firstHeight);
  const reply = await call<BlockReply>('GetBlockByID', { id: idToBytes(id) }).catch(
    orNothing('unimplemented', 'refused', 'failed', 'not_found'),
  );
  const block = reply?.block;
  const isOrdinary =
    block?.collection_guarantees.length || block?.signatures.some(({ length }) => length > 0);
  if (block && !isOrdinary)
    return { sporkRootHeight: firstHeight, isRootOnTrust: block.signatures.length === 0 };
  if (given === undefined) return { sporkRootHeight: undefined };

  const refuse = (fact: string): never => {
    throw invalidArgument(
      `--spork-root-height is ${given}, but ${fact}; look it up in Flow's list of sporks`,
    );
  };
  if (given > firstHeight) refuse(`the Access node has blocks from ${firstHeight}`);
  if (given === firstHeight && (isOrdinary || (await getBlockResults(call, id).catch(orNothing()))?.length))
    refuse('that block has transactions, and a root has none');
  return { sporkRootHeight: given, isRootOnTrust: true };
}

/**
 * Searches for the node's lowest height, and tries the guesses first. The node's error for the height below can show
 * that this is the spork's root.
 */
async function findFirstHeight(
  call: Call,
  head: number,
  guesses: readonly number[],
): Promise<{ firstHeight: number; refusalBelow: string }> {
  // Under a wrong head every height would look absent.
  await getHeader(call, head);
  let absent = { height: -1, refusal: '' };
  let present = head;
  for (let round = 0; present - absent.height > 1; round++) {
    const guess = guesses[round];
    const step = (present - absent.height) / (HEIGHTS_PER_ROUND + 1);
    const heights =
      guess === undefined
        ? Array.from({ length: HEIGHTS_PER_ROUND }, (_, n) => absent.height + Math.ceil((n + 1) * step))
        : [guess - 1, guess];
    const open = [...new Set(heights)].filter((height) => height > absent.height && height < present);
    const refusals = await Promise.all(open.map((height) => refusalOf(call, height)));
    for (const [position, height] of open.entries()) {
      const refusal = refusals[position];
      if (refusal === undefined) present = Math.min(present, height);
      else if (height < present) absent = { height, refusal };
    }
  }
  return { firstHeight: present, refusalBelow: absent.refusal };
}

/** Resolves with the node's error for a height that it lacks, and with undefined if it has the height. */
async function refusalOf(call: Call, height: number): Promise<string | undefined> {
  try {
    await getHeader(call, height);
    return undefined;
  } catch (error) {
    // Some versions fail on the lowest block of a node that began in mid-spork, because they lack its parent.
    const isAbsent =
      isCallFailure(error, 'not_found') ||
      (isCallFailure(error, 'failed') && /not found|unknown block|OUT_OF_RANGE/i.test(error.message));
    if (!isAbsent) throw error;
    return error.message;
  }
}
