import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { knownRootHeights } from '../src/model/sporks.js';
import { itVariants } from '../test/support/programs.js';
import { lostAt, range, serve, serveOnDemand, startNetwork } from './support/network.js';

const ERAS = ['mainnet23', 'mainnet20', 'mainnet17', 'mainnet15', 'mainnet6'];

/** An old node refuses every height below its first in the same words, and here it gives no results at all. */
const silentBelow = (first: number) => (call) =>
  call.method === 'GetBlockHeaderByHeight' && !(call.height >= first)
    ? { status: Status.NOT_FOUND, details: 'not found: key not found' }
    : lostAt(() => true, Status.INTERNAL)(call);

describe('the first block of an old Access node', () => {
  it('is known for each spork of mainnet, and for those of testnet that have a sound root', () => {
    const lists = ['flow-mainnet', 'flow-testnet', 'constructor'].map(knownRootHeights);
    expect(lists.map(({ length }) => length)).toEqual([28, 35, 0]);
    for (const roots of lists) expect(roots).toEqual([...new Set(roots)].sort((a, b) => a - b));
  });

  itVariants([
    ['flow-mainnet', 12_609_237, 5],
    ['flow-testnet', 99_444_465, 5],
    // This node has sealed beyond the root of the next spork.
    ['flow-testnet', 99_444_465, 7610],
  ])('is found with a few calls on %s at %i, with %i blocks', async (chainId, rootHeight, blocks) => {
    const access = { era: 'mainnet6', fault: silentBelow(rootHeight) };
    const net = await startNetwork({
      chainId,
      rootHeight,
      blocks,
      failureRate: 0,
      executionNodes: 0,
      access,
    });
    const server = await serveOnDemand(net);

    expect(net.access.callCount('GetBlockHeaderByHeight')).toBeLessThan(8);
    expect((await server.block(rootHeight)).body).toMatchObject({ state: 'complete', errors: [] });
  });

  itVariants(ERAS)('shows itself to be a root on any chain, in era %s', async (era) => {
    const net = await startNetwork({
      blocks: 2,
      executionNodes: 0,
      access: { era, fault: silentBelow(1000) },
    });
    const server = await serve(net);
    await server.completeUpTo(1000);
    expect((await server.block(1000)).body).toMatchObject({ state: 'complete', errors: [] });
  });

  itVariants([
    'block 00 has not been processed yet: key not found',
    'could not retrieve identities for block 00: unknown block 01: reference block of the snapshot is not resolvable',
  ])('is the next one if the lowest fails with "%s"', async (details) => {
    const fault = ({ height }) => (height === 1005 ? { status: Status.UNKNOWN, details } : undefined);
    const server = await serve(
      await startNetwork({ access: { era: 'mainnet23', nodeRootHeight: 1005, fault } }),
    );
    await server.completeUpTo(1020);
    expect((await server.status()).intended_range).toEqual(range(1006, 1020));
  });

  it('is not taken for a root because it has no collections', async () => {
    const access = { era: 'mainnet20', nodeRootHeight: 1001, fault: silentBelow(1001) };
    const net = await startNetwork({ blocks: 0, executionNodes: 0, access });
    expect(net.chain.seal({ transactions: [] }).collections).toEqual([]);
    const server = await serve(net);
    await server.triedUpTo(1001);

    expect(await server.status()).toMatchObject({ complete_blocks: 0, placeholder_blocks: 1 });
    await expect(serve(net, { sporkRootHeight: 1001 })).rejects.toMatchObject({ code: 'invalid_argument' });
  });
});
