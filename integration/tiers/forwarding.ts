import { credentials, Client, status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { createClient } from '../../src/client/index.js';
import { createService } from '../../src/index.js';
import { PAGE_BYTES } from '../../src/store/sizes.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { executionClient } from '../support/grpc.js';
import { asFailure, sealFailing, serve, serveOnDemand, startNetwork } from '../support/network.js';
import { ask, blockPath, hangUp, ODD_TEXT, relayTo, rewriting, wire } from './scene.js';

/** The `served-by` among the headers of a call for a whole block. */
function servedByOverGrpc(address: string, blockId: string): Promise<unknown[]> {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  onCleanup(() => client.close());
  const same = (bytes: Buffer): Buffer => bytes;
  const method = '/flow.execution.ExecutionAPI/GetTransactionErrorMessagesByBlockID';
  return new Promise((resolve, reject) => {
    client
      .makeUnaryRequest(
        method,
        same,
        same,
        Buffer.from(`0a20${blockId}`, 'hex'),
        (error) => error && reject(error),
      )
      .on('metadata', (metadata) => resolve(metadata.get('served-by')));
  });
}

export function describeForwarding(scene) {
  describe('--full-history-url', () => {
    it('serves what was pruned exactly as the full instance does, by height and by id, and stores none of it', async () => {
      const { light, full, plain, old, clean } = scene;
      wire(light, full);
      const { transactionId, index } = old.failures[0];
      const paths = [old.height, old.id].flatMap((block) => [
        blockPath(block),
        blockPath(block, index),
        blockPath(block, transactionId),
      ]);
      paths.push(blockPath(clean.height), `/v1/transaction_errors/${transactionId}`);
      for (const path of paths) {
        expect((await ask(plain.url, path)).status).toBe(416);
        const { text } = await ask(full.url, path);
        expect(await ask(light.url, path)).toMatchObject({ status: 200, text, servedBy: 'instance-1' });
      }
      expect((await light.block(old.id)).body.errors.map(asFailure)).toEqual(old.failures);
      expect(light.first.requests).toHaveLength(paths.length + 1);
      expect(light.second.requests).toEqual([]);
      expect((await light.status()).failures).toBe(2);
    });

    it('asks nobody about what it holds, a future height, bad input or a search', async () => {
      const { light, full, recent, mixed, old } = scene;
      wire(light, full);
      for (const [path, status] of [
        [blockPath(recent.height), 200],
        [blockPath(recent.id, 0), 404],
        [blockPath(mixed.id, 1), 200],
        [blockPath(recent.height + 100), 404],
        [blockPath('nonsense'), 400],
      ])
        expect(await ask(light.url, path)).toMatchObject({ status, servedBy: null });
      const { body } = await light.get(
        `/v1/transaction_errors?start_height=${old.height}&end_height=${old.height}`,
      );
      expect(body).toMatchObject({ errors: [], incomplete: [{ state: 'pruned' }] });
      expect(light.first.requests).toEqual([]);
    });

    it('takes not_failed as the answer', async () => {
      const { light, full, old } = scene;
      wire(light, full, full);
      const { text } = await ask(full.url, blockPath(old.height, 0));
      expect(await ask(light.url, blockPath(old.height, 0))).toMatchObject({
        status: 404,
        text,
        servedBy: 'instance-1',
      });
      expect(light.second.requests).toEqual([]);
    });

    it('looks past partial blocks for a whole one, and else gives its own', async () => {
      const { light, full, plain, mixed } = scene;
      wire(light, plain, full);
      expect(await ask(light.url, blockPath(mixed.height))).toMatchObject({
        body: { state: 'complete' },
        servedBy: 'instance-2',
      });
      expect((await light.entry(mixed.id, 2)).body.error_message).toBe('dropped');
      wire(light, plain, hangUp);
      expect(await ask(light.url, blockPath(mixed.height))).toMatchObject({
        body: { state: 'partial', omitted: [2] },
        servedBy: null,
      });
    });

    it('finds the text of a placeholder, and else gives the placeholder', async () => {
      const net = await startNetwork({
        blocks: 0,
        executionNodes: [{ fault: { delayMs: 0 } }, { fault: { status: Status.NOT_FOUND } }],
        access: { mode: 'local' },
      });
      const block = sealFailing(net, 'the text');
      const [knowing, forgetful] = net.executionNodes;
      const through = ({ id, address }, config = {}) =>
        serveOnDemand(net, { executionNodes: `${id}@${address}`, ...config });
      const other = await through(knowing);
      const server = await through(forgetful, { fullHistoryUrl: other.url });
      const { transactionId } = block.failures[0];
      expect((await server.transaction(transactionId)).body.errors.map(asFailure)).toEqual(block.failures);
      expect(await executionClient(server.rpcAddress).byBlock(block.id)).toEqual(block.failures);
      await other.close();
      expect((await server.block(block.id)).body).toMatchObject({ state: 'placeholder' });
    });

    it('takes a page with texts that its size has ended before our own placeholders do', async () => {
      const net = await startNetwork({
        blocks: 0,
        executionNodes: [{ fault: { delayMs: 0 } }, { fault: { status: Status.NOT_FOUND } }],
        access: { mode: 'local' },
      });
      const id = 'ab'.repeat(32);
      const blocks = ['x'.repeat(PAGE_BYTES), 'short'].map((error) =>
        net.chain.seal({ transactions: [{ id, error }] }),
      );
      const [knowing, forgetful] = net.executionNodes.map((node) => `${node.id}@${node.address}`);
      const other = await serve(net, { executionNodes: knowing });
      await other.completeUpTo(net.chain.sealedHeight);
      const server = await serve(net, { executionNodes: forgetful, fullHistoryUrl: other.url });
      for (const { height } of blocks) await server.block(height);

      const { body: first } = await server.transaction(id);
      const { body: second } = await server.transaction(id, `?cursor=${first.next_cursor}`);

      expect(first.errors.map((entry) => entry.error_message.length)).toEqual([PAGE_BYTES]);
      expect(second).toMatchObject({ errors: [{ error_message: 'short' }], next_cursor: null });
    });

    it('pages through a transaction id, and never ends it with an empty page', async () => {
      const { light, full, plain, old } = scene;
      wire(light, plain, full);
      const { transactionId } = old.failures[1];
      const { body: page } = await light.transaction(transactionId, '?limit=1');
      const next = () => light.transaction(transactionId, `?limit=1&cursor=${page.next_cursor}`);
      expect(page.errors).toMatchObject([{ error_message: 'no epoch' }]);
      expect((await next()).body).toMatchObject({
        errors: [{ error_message: 'still no epoch' }],
        next_cursor: null,
      });
      wire(light, plain, hangUp);
      expect((await next()).status).toBe(503);
    });

    it('names the last instance of a chain, and passes on fields that it does not know', async () => {
      const { light, peers, full, old } = scene;
      wire(light, peers[0]);
      wire(
        peers[0],
        rewriting(full, (body) => ({ ...body, newer: [1] })),
      );
      expect(await ask(light.url, blockPath(old.id))).toMatchObject({
        body: { newer: [1] },
        servedBy: 'instance-1.1',
      });
    });

    it('sends the credentials of the URL, and shows them nowhere', async () => {
      const { light, full, old } = scene;
      wire(light, (incoming, response) => {
        response.setHeader('served-by', 'https://far:s%40cret@far.invalid/a/?key=cret');
        relayTo(full.url)(incoming, response);
      });
      expect((await ask(light.url, blockPath(old.id))).servedBy).toBe('instance-1');
      expect(light.first.requests[0].headers.authorization).toBe(`Basic ${btoa('reader:s@cret')}`);
      wire(light, hangUp);
      const shown =
        (await ask(light.url, blockPath(old.id))).text + (await (await fetch(`${light.url}/metrics`)).text());
      expect(shown).toContain('instance-1');
      expect(shown).not.toContain('cret');
      expect(light.second.requests[0].headers.authorization).toBeUndefined();
    });

    it('tells browsers, the client and the metrics who answered', async () => {
      const { light, full, old } = scene;
      wire(light, full);
      const { response } = await ask(light.url, blockPath(old.id), { origin: 'http://app.invalid' });
      expect(response.headers.get('access-control-expose-headers')).toBe('Served-By');
      const count = () => light.metric('handovers_total{to="instance-1",outcome="answered"}');
      const before = await count();
      const told = [];
      await createClient(light.url).block(old.id, { onServedBy: (name) => told.push(name) });
      expect(told).toEqual(['instance-1']);
      expect(await count()).toBe(before + 1);
    });

    it('forwards gRPC calls', async () => {
      const { light, full, plain, old, mixed, recent } = scene;
      wire(light, full);
      const grpc = executionClient(light.rpcAddress);
      expect(await grpc.byBlock(old.id)).toEqual(old.failures);
      expect(await grpc.byBlock(mixed.id)).toEqual(mixed.failures);
      expect((await grpc.byIndex(old.id, 1)).errorMessage).toBe(ODD_TEXT);
      expect((await grpc.byId(old.id, old.failures[0].transactionId)).errorMessage).toBe(ODD_TEXT);
      expect(await servedByOverGrpc(light.rpcAddress, old.id)).toEqual(['instance-1']);
      expect(await servedByOverGrpc(light.rpcAddress, recent.id)).toEqual([]);
      const refusal = await grpc.byIndex(old.id, 0).catch((error) => error);
      expect(refusal).toMatchObject({
        code: Status.NOT_FOUND,
        details: expect.stringMatching(/^not_failed: /),
      });
      expect(refusal.metadata.get('served-by')).toEqual(['instance-1']);

      wire(light, plain, plain);
      await expect(grpc.byBlock(mixed.id)).rejects.toMatchObject({ code: Status.OUT_OF_RANGE });
      wire(light, hangUp, plain);
      for (const { id } of [old, mixed])
        await expect(grpc.byBlock(id)).rejects.toMatchObject({
          code: Status.UNAVAILABLE,
          details: expect.stringContaining('instance-1'),
        });
    });

    it("gives the gateway, and a host's queries, the texts of pruned blocks", async () => {
      const { light, full, old } = scene;
      const textAtGateway = async () =>
        (await ask(light.gatewayUrl, `/v1/transaction_results/${old.failures[0].transactionId}`)).body
          .error_message;
      wire(light, hangUp);
      expect(await textAtGateway()).toBe('failed');
      wire(light, full);
      expect(await textAtGateway()).toBe(ODD_TEXT);
      expect((await light.queries.entry(old.height, 1)).error_message).toBe(ODD_TEXT);
    });

    it.each([
      ['ftp://127.0.0.1', /item 1 of full-history-url/],
      ['http://127.0.0.1:1,http://me:1/cret@127.0.0.1', /item 2 of full-history-url/],
      ['http://127.0.0.1/?key=cret', /item 1 of full-history-url/],
    ])('refuses %s without repeating it', async (fullHistoryUrl, message) => {
      const error = await createService({ config: { fullHistoryUrl } }).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: 'invalid_argument', message: expect.stringMatching(message) });
      expect(error.message).not.toContain('cret');
    });
  });
}
