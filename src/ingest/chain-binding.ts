import { isDeepStrictEqual } from 'node:util';
import { publicRefusal, TxErrorsError } from '../base/errors.js';
import { clip } from '../base/ranges.js';
import { EMULATOR_CHAIN_ID, chainConflict, mergeChains, type Chain, type Spork } from '../model/chains.js';
import { ZERO_ID, type BlockHeader } from '../model/ids.js';
import type { AccessNode } from '../nodes/access-node.js';
import type { NetworkInfo } from '../nodes/network-info.js';
import { orNothing } from '../nodes/rpc/call-error.js';
import { heldHeights, lowestHeight } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';
import type { Writing } from '../store/writer/writer.js';

/** What shows which network a store is of. */
export interface ChainFacts extends Pick<BlockReader, 'chain' | 'coverage'> {
  summary(height: number): Promise<BlockHeader | undefined>;
}

export function sporkOf({ sporkId, sporkRootHeight, firstHeight }: NetworkInfo): Spork {
  return { id: sporkId, rootHeight: sporkRootHeight ?? firstHeight };
}

/** Refuses a network whose blocks do not belong in the store. Writes nothing. */
export async function checkSameChain(
  store: ChainFacts,
  network: NetworkInfo,
  access: AccessNode,
  refusal = otherNetwork,
): Promise<void> {
  const chain = await store.chain();
  checkNoConflict(chain, { chainId: network.chainId, sporks: [] }, refusal);
  const isEmulator = network.chainId === EMULATOR_CHAIN_ID;
  const otherBlocks = isEmulator && chain ? earlierRun : refusal;
  const coverage = await store.coverage();
  const heights = heldHeights(coverage);
  const head = access.sealedHeight ?? 0;
  // An emulator cannot lag. Were these blocks let in under its name, the next rewind would remove them.
  const highest = heights.at(-1)?.to ?? 0;
  if (isEmulator && highest > head)
    throw otherBlocks(`the store holds height ${highest}, but the emulator's head is ${head}`);
  const lowest = lowestHeight(coverage);
  if (isEmulator && lowest < network.firstHeight)
    throw otherBlocks(
      `the store begins at height ${lowest}, but the emulator's fork at ${network.firstHeight}`,
    );
  // Local networks share a chain id, so one block that both know is compared, and the spork's id.
  const height = clip(heights, { from: network.firstHeight, to: head }).at(-1)?.to;
  if (height !== undefined) {
    const [held, served] = await Promise.all([
      store.summary(height),
      access.locate(height, 'chain').catch(orNothing('not_found')).catch(access.rethrowAsUnavailable),
    ]);
    if (held && served && held.id !== served.header.id) {
      throw otherBlocks(
        `the store holds block ${held.id} at height ${height}, but the Access node has ${served.header.id}`,
      );
    }
  }
  checkNoConflict(chain, chainOf(network), refusal);
}

/** Refuses a historical node whose blocks do not belong in the store. The caller adds the address and the remedy. */
export async function checkPastSpork(
  network: NetworkInfo,
  access: AccessNode,
  store: ChainFacts | undefined,
  wantedChainId = network.chainId,
): Promise<void> {
  const refusal = (problem: string): TxErrorsError => new TxErrorsError('conflict', problem);
  if (network.chainId === EMULATOR_CHAIN_ID) throw refusal('it is an emulator, which has no past sporks');
  if (network.chainId !== wantedChainId)
    throw refusal(`it is of chain ${network.chainId}, but --network means ${wantedChainId}`);
  if (store) await checkSameChain(store, network, access, refusal);
}

/** Records the chain and its spork in the store, if they are new to it. */
export async function rememberChain(
  store: BlockReader,
  writer: Writing,
  network: NetworkInfo,
): Promise<void> {
  const [held, chain] = [await store.chain(), chainOf(network)];
  // An emulator keeps its store across restarts, whatever spork id each run reports.
  const isEmulators = held?.chainId === EMULATOR_CHAIN_ID && chain.chainId === EMULATOR_CHAIN_ID;
  if (isEmulators && held.sporks[0]?.rootHeight === sporkOf(network).rootHeight) return;
  checkNoConflict(held, chain);
  if (!isDeepStrictEqual(mergeChains(held, chain), held)) await writer.setChain(chain);
}

/** An older node may have given its first height as the spork's root. Naming that height too lets the two merge. */
function chainOf(network: NetworkInfo): Chain {
  const spork = sporkOf(network);
  const alias = spork.id === ZERO_ID ? [] : [{ id: spork.id, rootHeight: network.firstHeight }];
  return { chainId: network.chainId, sporks: [spork, ...alias] };
}

function checkNoConflict(held: Chain | undefined, served: Chain, refusal = otherNetwork): void {
  const conflict = chainConflict(held, served);
  if (conflict) throw refusal(`the Access node does not fit: ${conflict}`);
}

function earlierRun(problem: string): TxErrorsError {
  return publicRefusal(
    'conflict',
    `${problem}; the emulator has restarted or rolled back, so let serve --store-tx-result-error-messages rewind the store, or give another --datadir or --database-url`,
  );
}

function otherNetwork(problem: string): TxErrorsError {
  return publicRefusal(
    'conflict',
    `${problem}; point --access-node at the network of this store, or give this network another --datadir or --database-url`,
  );
}
