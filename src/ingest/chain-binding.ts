import { publicRefusal, TxErrorsError } from '../base/errors.js';
import { clip } from '../base/ranges.js';
import { EMULATOR_CHAIN_ID, type Chain, type Spork } from '../model/chains.js';
import { ZERO_ID, type BlockHeader } from '../model/ids.js';
import type { AccessNode } from '../nodes/access-node.js';
import type { NetworkInfo } from '../nodes/network-info.js';
import { orNothing } from '../nodes/rpc/call-error.js';
import { heldHeights } from '../store/coverage.js';
import type { BlockReader } from '../store/store.js';
import type { Writing } from '../store/writer/revocable-writer.js';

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
): Promise<void> {
  const chain = await store.chain();
  checkChainId(chain, network);
  const isEmulator = network.chainId === EMULATOR_CHAIN_ID;
  const otherBlocks = isEmulator && chain ? earlierRun : otherNetwork;
  const heights = heldHeights(await store.coverage());
  const head = access.sealedHeight ?? 0;
  // An emulator cannot lag. Were these blocks let in under its name, the next rewind would remove them.
  const highest = heights.at(-1)?.to ?? 0;
  if (isEmulator && highest > head)
    throw otherBlocks(`the store holds height ${highest}, but the emulator's head is ${head}`);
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
  const { id, rootHeight } = sporkOf(network);
  const rival = chain?.sporks.find(
    (spork) => spork.rootHeight === rootHeight && ![id, ZERO_ID].includes(spork.id),
  );
  if (rival && id !== ZERO_ID) {
    throw otherNetwork(
      `the store's spork from height ${rootHeight} is ${rival.id}, but the Access node's is ${id}`,
    );
  }
}

/** Records the chain and its spork in the store, if they are new to it. */
export async function rememberChain(
  store: BlockReader,
  writer: Writing,
  network: NetworkInfo,
): Promise<void> {
  const held = await store.chain();
  if (chainWith(held, network) !== held) await writer.setChain((chain) => chainWith(chain, network));
}

function chainWith(chain: Chain | undefined, network: NetworkInfo): Chain {
  checkChainId(chain, network);
  const known = chain?.sporks ?? [];
  const spork = sporkOf(network);
  // A node that does not state the root can make one spork look like two; the lower root is the truer.
  const same = known.find(
    ({ id, rootHeight }) =>
      [spork.rootHeight, network.firstHeight].includes(rootHeight) || (id === spork.id && id !== ZERO_ID),
  );
  if (chain && same && same.rootHeight <= spork.rootHeight) return chain;
  const sporks = [...known.filter((other) => other !== same), spork].sort(
    (a, b) => a.rootHeight - b.rootHeight,
  );
  return { chainId: network.chainId, sporks };
}

function checkChainId(chain: Chain | undefined, { chainId }: NetworkInfo): void {
  if (chain && chain.chainId !== chainId)
    throw otherNetwork(`the store holds chain ${chain.chainId}, but the Access node serves ${chainId}`);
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
