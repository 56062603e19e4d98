import { fileURLToPath } from 'node:url';
import { describe, expect, it } from '@jest/globals';
import { Registry } from 'prom-client';
import { createService, openStore } from '../src/index.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { serve, startNetwork, ZEROS } from './support/network.js';
import { launch } from './support/process.js';

const id = (digit) => digit.repeat(64);
const BLOCK = { id: id('b'), height: 7, timestamp: new Date('2026-01-02T03:04:05.678Z') };
const ENTRY = { transactionId: id('a'), index: 3, errorMessage: 'boom', executorId: id('e') };

async function open(datadir = tempFolder()) {
  const store = await openStore({ datadir });
  onCleanup(() => store.close());
  return store;
}

describe('openStore', () => {
  it('answers the three lookups, also after it is closed and opened again', async () => {
    const datadir = tempFolder();
    const first = await open(datadir);
    void first.store({ ...BLOCK, id: `0x${BLOCK.id.toUpperCase()}` }, [ENTRY]);
    await first.close();

    const store = await open(datadir);
    const entry = { ...ENTRY, placeholder: false };
    expect(await store.byBlockId(BLOCK.id)).toMatchObject({ ...BLOCK, state: 'complete', errors: [entry] });
    expect(await store.byBlockIdTransactionId(BLOCK.id, ENTRY.transactionId)).toEqual({
      ...entry,
      block: BLOCK,
    });
    expect(await store.byBlockIdTransactionIndex(BLOCK.id, 3)).toEqual({ ...entry, block: BLOCK });
  });

  it('says "did not fail" only of a block that it holds', async () => {
    const store = await open();
    const unknown = { code: 'unknown_block' };
    await expect(store.byBlockId(BLOCK.id)).rejects.toMatchObject(unknown);
    await expect(store.byBlockIdTransactionIndex(BLOCK.id, 0)).rejects.toMatchObject(unknown);
    await store.store(BLOCK, []);
    expect(await store.byBlockId(BLOCK.id)).toMatchObject({ state: 'complete', errors: [] });
    expect(await store.byBlockIdTransactionIndex(BLOCK.id, 0)).toBeUndefined();
    expect(await store.byBlockIdTransactionId(BLOCK.id, id('a'))).toBeUndefined();
  });

  it('answers by height, and never calls a height that it lacks clean', async () => {
    const store = await open();
    await store.store(BLOCK, [ENTRY]);
    await store.store({ ...BLOCK, id: id('c'), height: 9 }, []);
    expect(await store.byHeight(7)).toEqual(await store.byBlockId(BLOCK.id));
    expect(await store.byHeight(9)).toMatchObject({ state: 'complete', errors: [] });
    const codeAt = (height) => store.byHeight(height).catch(({ code }) => code);
    expect(await Promise.all([6, 8, 10, -1, id('b')].map(codeAt))).toEqual([
      'out_of_range',
      'unavailable',
      'out_of_range',
      'invalid_argument',
      'invalid_argument',
    ]);
  });

  it('pages through the failures of a transaction id, and names the heights that it could not search', async () => {
    const store = await open();
    await store.store(BLOCK, [ENTRY]);
    await store.store({ ...BLOCK, id: id('c'), height: 9 }, [ENTRY]);
    const first = await store.byTransactionId(`0x${ENTRY.transactionId}`, { limit: 1 });
    expect(first).toMatchObject({
      failures: [{ ...ENTRY, block: BLOCK }],
      incomplete: [{ from: 8, to: 8, state: 'missing' }],
    });
    expect(await store.byTransactionId(ENTRY.transactionId, { after: first.next })).toMatchObject({
      failures: [{ block: { height: 9 } }],
      next: undefined,
    });
    await expect(store.byTransactionId(id('f'))).rejects.toMatchObject({ code: 'unknown_transaction' });
    for (const page of [{ limit: 0 }, { after: 7 }, { cursor: first.next }, null])
      await expect(store.byTransactionId(id('a'), page)).rejects.toMatchObject({ code: 'invalid_argument' });
  });

  it.each([
    [undefined, 'datadir'],
    [{}, 'datadir'],
    [{ datadir: 42 }, 'options.datadir'],
    [{ databaseURL: 'postgres://me:hunter2@127.0.0.1/db' }, 'options.databaseURL'],
    [{ databaseUrl: new URL('postgres://me:hunter2@127.0.0.1/db') }, 'options.databaseUrl'],
    [{ indexAccounts: 'false' }, 'options.indexAccounts'],
  ])('refuses the options %j, and repeats no password', async (options, named) => {
    const { code, message } = await openStore(options).catch((error) => error);
    expect({ code, message }).toEqual({ code: 'invalid_argument', message: expect.stringContaining(named) });
    expect(message).not.toContain('hunter2');
  });

  it('replaces a placeholder with the first real text, and keeps that', async () => {
    const store = await open();
    expect(await store.store(BLOCK, [{ ...ENTRY, placeholder: true }])).toMatchObject({
      state: 'placeholder',
      errors: [{ errorMessage: 'failed', executorId: ZEROS, placeholder: true }],
    });
    await Promise.all(
      [[ENTRY], [{ ...ENTRY, errorMessage: 'later' }], [{ ...ENTRY, placeholder: true }], []].map((entries) =>
        store.store(BLOCK, entries),
      ),
    );
    expect(await store.byBlockId(BLOCK.id)).toMatchObject({ state: 'complete', errors: [ENTRY] });
  });

  it('refuses another block at a height that it holds, and stores the rest of that commit', async () => {
    const store = await open();
    await store.store(BLOCK, [ENTRY]);
    const results = await Promise.allSettled([
      store.store({ ...BLOCK, id: id('c') }, []),
      store.store({ ...BLOCK, id: id('d'), height: 8 }, []),
    ]);
    expect(results).toMatchObject([{ reason: { code: 'conflict' } }, { value: { height: 8 } }]);
    expect((await store.byBlockId(BLOCK.id)).errors).toHaveLength(1);
  });

  it.each([
    [{ ...BLOCK, id: 'b' }, [], "the block's id"],
    [{ ...BLOCK, height: -1 }, [], "the block's height"],
    [{ ...BLOCK, timestamp: '2026-01-02' }, [], 'timestamp'],
    [BLOCK, undefined, 'entries'],
    [BLOCK, [{ ...ENTRY, index: 1.5 }], 'entries[0].index'],
    [BLOCK, [ENTRY, ENTRY], 'index 3'],
    [BLOCK, [{ ...ENTRY, errorMessage: '' }], 'placeholder: true'],
    [BLOCK, [{ ...ENTRY, errorMessage: 'cut \ud83d' }], 'entries[0].errorMessage'],
    [null, [], 'the block'],
    [BLOCK, [ENTRY, null], 'entries[1]'],
    [BLOCK, Array(1), 'entries[0]'],
    [BLOCK, [{ ...ENTRY, placeholder: 'no' }], 'entries[0].placeholder'],
  ])('refuses bad input and stores none of it: case %#', async (block, entries, text) => {
    const store = await open();
    await expect(store.store(block, entries)).rejects.toMatchObject({
      code: 'invalid_argument',
      message: expect.stringContaining(text),
    });
    expect(await store.coverage()).toMatchObject({ complete: [], placeholder: [] });
  });
});

describe('createService', () => {
  it("calls onBlock for each stored block, survives its errors, and serves the host's routes", async () => {
    const net = await startNetwork();
    const heights = [];
    const server = await serve(
      net,
      {},
      {
        onBlock: ({ height }) => {
          heights.push(height);
          throw new Error('a fault of the host');
        },
        routes: (app, queries) =>
          app.get(
            '/count/:height',
            async ({ params }) => (await queries.block(Number(params.height))).errors.length,
          ),
      },
    );
    await waitFor(() => heights.length === 21, 'every block');
    expect(heights.sort()).toEqual(net.chain.blocks().map(({ height }) => height));
    expect((await server.get('/count/1003')).body).toBe(net.chain.block(1003).failures.length);
    expect((await server.get('/count/5000')).body.reason).toBe('unknown_block');
  });

  it('gives onBlock the fields that REST derives, beside those that are stored', async () => {
    const net = await startNetwork({ failureRate: 1 });
    const entries = [];
    const server = await serve(net, {}, { onBlock: ({ errors }) => entries.push(...errors) });
    const failures = net.chain.blocks().flatMap((block) => block.failures);
    await waitFor(() => entries.length === failures.length, 'every failure');
    const { errors } = (await server.get('/v1/transaction_errors?limit=20')).body;
    expect(errors.some((body) => body.contract && body.error_name)).toBe(true);
    for (const body of errors) {
      expect(entries).toContainEqual({
        transactionId: body.transaction_id,
        index: body.index,
        errorMessage: body.error_message,
        executorId: body.executor_id,
        placeholder: false,
        errorCode: body.error_code,
        errorCodes: body.error_codes,
        errorName: body.error_name,
        summary: body.summary,
        contract: body.contract,
        contracts: body.contracts,
        groupId: body.group_id,
      });
    }
  });

  it("uses the host's registry, and frees it on closing", async () => {
    const net = await startNetwork();
    const registry = new Registry();
    const server = await serve(net, {}, { registry });
    expect(await registry.metrics()).toContain('flow_tx_errors_ready 1');
    await Promise.all([server.close(), server.close(), server.closed]);
    expect(registry.getMetricsAsArray()).toEqual([]);
  });

  it('names a misspelled setting', async () => {
    await expect(createService({ config: { acessNode: '127.0.0.1:1' } })).rejects.toThrow('access-node');
  });

  itSlow('lets its host exit after close, even in an outage', async () => {
    const net = await startNetwork({ executionNodes: [{ fault: 'hang' }, {}] });
    await net.executionNodes[1].stop();
    const config = {
      accessNode: net.access.address,
      executionNodes: net.executionNodesFlag,
      storeTxResultErrorMessages: true,
      datadir: tempFolder(),
      restAddr: '127.0.0.1:0',
      rpcAddr: '127.0.0.1:0',
      executionClientTimeout: 100,
    };
    const host = `
      import { createService } from 'flow-tx-errors';
      let onBlock;
      const indexing = new Promise((resolve) => (onBlock = ({ state }) => state === 'placeholder' && resolve()));
      const service = await createService({ config: ${JSON.stringify(config)}, onBlock });
      await indexing;
      await service.close();`;
    const cwd = fileURLToPath(new URL('..', import.meta.url));
    expect(await launch(process.execPath, ['--input-type=module', '-e', host], { cwd }).exited).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
  });
});
