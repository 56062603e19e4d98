import { TxErrorsError } from '../base/errors.js';
import { clip } from '../base/ranges.js';
import { orNothing } from '../flow/call-error.js';
import { ZERO_ID } from '../flow/ids.js';
import type { AccessNode } from '../sources/access-node.js';
import type { NetworkInfo } from '../sources/network-info.js';
import { heldHeights } from '../store/coverage.js';
import type { BlockReader, Chain, Spork } from '../store/store.js';
import type { Writer } from '../writer/writer.js';

const REMEDY = 'point --access-node at the network of this store, or give this network another --datadir';

/** Refuses a network whose blocks do not belong in the store. Writes nothing. */
export async function checkSameChain(
  store: BlockReader,
  network: NetworkInfo,
  access: AccessNode,
): Promise<void> {
  const chain = await store.chain();
  if (chain && chain.chainId !== network.chainId) {
    const message = `the store holds chain ${chain.chainId}, but the Access node serves ${network.chainId}; ${REMEDY}`;
    throw new TxErrorsError('conflict', message);
  }
  // Local networks share a chain id, so one block that both know is compared as well.
  const shared = { from: network.firstHeight, to: (await access.sealedHeader()).height };
  const height = clip(heldHeights(await store.coverage()), shared).at(-1)?.to;
  if (height === undefined) return;
  const [held, served] = await Promise.all([
    store.summary(height),
    access.locate(height, 'urgent').catch(orNothing('not_found')),
  ]);
  if (held && served && held.id !== served.header.id) {
    const message = `the store holds block ${held.id} at height ${height}, but the Access node has ${served.header.id}`;
    throw new TxErrorsError('conflict', `${message}; ${REMEDY}`);
  }
}

/** Records the chain and its spork in the store, if they are new to it. */
export async function rememberChain(store: BlockReader, writer: Writer, network: NetworkInfo): Promise<void> {
  const known = (await store.chain())?.sporks ?? [];
  const spork: Spork = { id: network.sporkId, rootHeight: network.sporkRootHeight ?? network.firstHeight };
  const isKnown = known.some(
    ({ id, rootHeight }) => rootHeight === spork.rootHeight || (id === spork.id && id !== ZERO_ID),
  );
  if (isKnown) return;
  const chain: Chain = {
    chainId: network.chainId,
    sporks: [...known, spork].sort((a, b) => a.rootHeight - b.rootHeight),
  };
  await writer.setChain(chain);
}
