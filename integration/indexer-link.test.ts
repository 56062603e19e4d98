import { describe, expect, it } from '@jest/globals';
import { Indexer } from '../src/app/indexer/indexer.js';
import { indexerSettings } from '../src/app/indexer/settings.js';
import { serviceMode } from '../src/app/mode.js';
import { Reader } from '../src/app/reader/reader.js';
import { Scope } from '../src/app/scope.js';
import { openBackend } from '../src/app/stores.js';
import { publicMessageOf, TxErrorsError } from '../src/base/errors.js';
import { layerFrom, resolveConfig } from '../src/config/resolve.js';
import { toResult, unwrap } from '../src/read/indexer-link.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { manualClock } from '../test/support/clocks.js';
import { waitFor } from '../test/support/wait.js';
import { runEmulator } from './support/emulator.js';
import { range, sealFailing, startNetwork } from './support/network.js';

const TX = 'ab'.repeat(32);

/** The link as it would be between two threads. `calls` has the name of each call that was made. */
function cloning(link, calls) {
  const call =
    (name) =>
    async (...args) => {
      calls.push(name);
      return structuredClone(await link[name](...structuredClone(args)));
    };
  return {
    ...Object.fromEntries(Object.keys(link).map((name) => [name, call(name)])),
    subscribe: (listener) => link.subscribe((event) => listener(structuredClone(event))),
  };
}

async function startApart(settings, clock = undefined) {
  const all = { storeTxResultErrorMessages: true, datadir: tempFolder(), hedgeDelay: '1h', ...settings };
  const config = resolveConfig([layerFrom(Object.entries(all), 'the test')]);
  const mode = serviceMode(config);
  const scope = new Scope({ clock });
  onCleanup(() => scope.close());
  const { context } = scope;
  const store = scope.own(await openBackend(config, 'create'));
  const indexer = scope.own(new Indexer(indexerSettings(config, mode), store, context));
  const calls = [];
  const reader = scope.own(
    new Reader({ config, mode, store, indexer: cloning(indexer.link, calls), context }),
  );
  await reader.start();
  await indexer.start();
  const filledTo = (height) =>
    waitFor(
      async () => (await reader.status.body('public')).contiguous_height === String(height),
      'indexing',
    );
  return { reader, calls, filledTo };
}

const nodesOf = (net) => ({ accessNode: net.access.address, executionNodes: net.executionNodesFlag });

describe('a reader that gets only copies from the indexer', () => {
  it('has misses fetched and transactions located, and gives the status', async () => {
    const net = await startNetwork({ blocks: 0 });
    const old = sealFailing(net, 'below the start');
    const succeeding = net.chain.seal({ transactions: [{ id: TX }] });
    const { reader, filledTo } = await startApart({ ...nodesOf(net), startHeight: succeeding.height });
    await filledTo(succeeding.height);

    const block = await reader.lookup.block(old.id);
    expect(block).toMatchObject({ state: 'complete', errors: [{ errorMessage: 'below the start' }] });
    expect(block.timestamp.getTime()).toBe(old.timestamp.getTime());
    await expect(reader.lookup.transaction(TX, { limit: 1 })).rejects.toMatchObject({ code: 'not_failed' });
    await expect(reader.lookup.block(1)).rejects.toMatchObject({
      code: 'out_of_range',
      cause: 'other_spork',
    });
    expect(await reader.status.body('operator')).toMatchObject({
      ready: true,
      intended_range: range(succeeding.height, succeeding.height),
      execution_nodes: net.executionNodes.map(() => ({ state: 'up' })),
      addresses: { 'access-1': net.access.address },
    });
  });

  it('does not call it for a stored block, once the chain is known to be final', async () => {
    const net = await startNetwork({ blocks: 0 });
    const { height } = sealFailing(net, 'stored');
    const { reader, calls, filledTo } = await startApart(nodesOf(net));
    await filledTo(height);
    calls.length = 0;

    for (let times = 0; times < 3; times++) await reader.lookup.block(height);
    expect(calls).toEqual(['confirmChain']);
  });

  it('never serves a block that the emulator has taken back', async () => {
    const emulator = await runEmulator();
    const gone = sealFailing(emulator, 'taken back');
    // Time stands still, so no poll can be what notices the rollback.
    const { reader, filledTo } = await startApart(
      { network: 'emulator', accessNode: emulator.address },
      manualClock(),
    );
    await filledTo(gone.height);
    expect((await reader.lookup.block(gone.id)).errors).toHaveLength(1);

    emulator.rollBack(0);
    await expect(reader.lookup.block(gone.id)).rejects.toMatchObject({ code: 'unknown_block' });
  });
});

it.each([
  new TxErrorsError('out_of_range', 'gone', { cause: 'removed', uncertain: true }),
  new TxErrorsError('unavailable', 'at 10.0.0.1', { publicMessage: 'a node is down' }),
  new TxErrorsError('invalid_argument', 'at 10.0.0.1', { cause: new Error('10.0.0.1') }),
])('an error crosses the link with its fields and its public text: $code', async (error) => {
  const copy = await toResult(Promise.reject(error))
    .then((result) => unwrap(structuredClone(result)))
    .catch((thrown) => thrown);
  expect(copy).toMatchObject({ ...error, message: error.message });
  expect(publicMessageOf(copy)).toBe(publicMessageOf(error));
});
