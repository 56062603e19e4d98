import { describe, expect, it } from '@jest/globals';
import { Registry } from 'prom-client';
import { Metrics } from '../src/base/metrics.js';
import { Lookup } from '../src/read/lookup/lookup.js';
import { blockAt, failure, idOf, put, apply } from '../test/store/blocks.js';
import { open, spyOnBatches } from '../test/store/level-support.js';
import { manualClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import { range, sealFailing, serve, startNetwork, stopAll } from './support/network.js';

describe('a lookup', () => {
  itSlow('gives the stored text, not the wording that it cached while writes failed', async () => {
    const net = await startNetwork({
      blocks: 0,
      executionNodes: [{ rewrite: (text) => `${text}, as cached` }],
    });
    const server = await serve(net, { ...ADMIN, endHeight: net.chain.rootHeight });
    await server.completeUpTo(net.chain.rootHeight);
    const block = sealFailing(net, 'first', 'second');
    const texts = async () => (await server.block(block.id)).body.errors.map((entry) => entry.error_message);
    spyOnBatches().mockRejectedValueOnce(new Error('IO error: No space left on device'));
    expect(await texts()).toEqual(['first, as cached', 'second, as cached']);

    await stopAll(net.executionNodes);
    const transaction_results = block.transactions.map(({ id, statusCode, error = '' }) => ({
      status: 4,
      status_code: statusCode,
      transaction_id: Buffer.from(id, 'hex'),
      error_message: Buffer.from(error === 'first' ? 'first, as stored' : ''),
    }));
    net.access.fault = ({ method }) =>
      method === 'GetTransactionResultsByBlockID' ? { reply: { transaction_results } } : undefined;
    await adminClient(server.adminAddress).send('POST', 'jobs', { type: 'backfill' });
    await server.until((status) => status.placeholder_blocks === 1, 'a block with one text');
    expect(await texts()).toEqual(['first, as stored', 'second, as cached']);
  });

  it('that stores the newest block before indexing does leaves it within the intended range', async () => {
    const net = await startNetwork({ blocks: 0, access: { subscriptions: false } });
    const clock = manualClock();
    const server = await serve(net, { retainBlocks: 1 }, { clock });
    const { rootHeight } = net.chain;
    const until = (check, what) =>
      waitFor(async () => (await clock.advance(250), check(await server.status())), what);
    await until((status) => status.contiguous_height === String(rootHeight), 'the root block');
    // The clock stands still, so indexing cannot learn of the block first.
    const { id, height } = sealFailing(net, 'newest');
    expect((await server.block(id)).body.state).toBe('complete');

    await until((status) => status.ranges.pruned?.length === 1, 'the removal of the older block');
    expect((await server.status()).intended_range).toEqual(range(rootHeight, height));
  });

  it('by transaction id names a height that is removed while it searches', async () => {
    const store = await open();
    const id = idOf('recurring');
    const blocks = [1, 2].map((height) => blockAt(height, [failure(id, 0)]));
    await put(store, ...blocks);
    await apply(store, { intend: { from: 1, to: 2 } });
    const removal = { heights: [{ from: 1, to: 1 }], keep: () => undefined };
    const racing = {
      coverage: () => store.coverage(),
      failuresOf: (...request) => apply(store, { removal }).then(() => store.failuresOf(...request)),
    };
    const context = { clock: manualClock(), metrics: new Metrics(new Registry()) };
    const page = await new Lookup({ store: racing }, context).transaction(id, { limit: 10 });
    expect(page.failures.map(({ block }) => block.height)).toEqual([2]);
    expect(page.incomplete).toEqual([{ from: 1, to: 1, state: 'pruned' }]);
  });
});
