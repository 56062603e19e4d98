import { describe, expect, it } from '@jest/globals';
import { createClient, isRetryable, TxErrorsError } from '../../src/client/index.js';
import { serveHttp } from '../support/http.js';
import { range } from '../support/network.js';
import { collect, serveChain, textsOf } from './support.js';

const answering = (status, body) =>
  serveHttp((_request, response) => response.writeHead(status).end(JSON.stringify(body)));

export function describeRest() {
  describe('REST', () => {
    it("gives each route's body, every page of a listing, and the server's reasons", async () => {
      const { net, server, caughtUp } = await serveChain();
      const id = 'ab'.repeat(32);
      for (const error of ['one', 'two & more']) net.chain.seal({ transactions: [{ id, error }] });
      await caughtUp();
      const client = createClient({ url: new URL(server.url) });
      const body = async (path) => (await server.get(`/v1/${path}`)).body;

      expect(await client.block(1021)).toEqual(await body('blocks/1021/transaction_errors'));
      expect(await client.entry(1021, `0x${id}`)).toMatchObject({ error_message: 'one' });
      expect(await client.transaction(id)).toEqual(await body(`transaction_errors/${id}`));
      expect((await client.search({ q: 'o & m', transaction_id: [id, id] })).errors).toHaveLength(1);
      expect(await client.groups()).toEqual(await body('error_groups'));
      expect(await client.counts({ interval: '1d' })).toEqual(await body('error_counts?interval=1d'));
      expect(await client.status()).toMatchObject({ highest_height: '1022' });
      expect([await client.health(), await client.readiness()]).toEqual([{ status: 'ok' }, { ready: true }]);
      expect(await client.metrics()).toContain('flow_tx_errors_ready 1');

      const texts = async (listing) => (await collect(listing)).map((entry) => entry.error_message);
      expect(await texts(client.searchAll({ order: 'asc', limit: 4 }))).toEqual(textsOf(net));
      expect(await texts(client.transactionAll(id, { limit: 1 }))).toEqual(['one', 'two & more']);
      expect(await collect(client.groupsAll({ limit: 3 }))).toEqual((await client.groups()).groups);

      await expect(client.entry(1021, 5)).rejects.toMatchObject({ code: 'not_failed', status: 404 });
      await expect(client.search({ limit: 0 })).rejects.toBeInstanceOf(TxErrorsError);
      await expect(client.entry(1021, '..')).rejects.toEqual(
        expect.objectContaining({ code: 'invalid_argument', message: expect.stringMatching(/^transaction/) }),
      );

      const unseen = { start_height: 990, limit: 4 };
      const incomplete = [{ ...range(990, 999), state: 'missing' }];
      await expect(collect(client.searchAll(unseen))).rejects.toMatchObject({
        code: 'incomplete',
        incomplete,
      });
      const told = [];
      const accepted = client.searchAll(unseen, { onIncomplete: (gaps) => told.push(gaps) });
      expect(await collect(accepted)).toHaveLength(textsOf(net).length);
      expect(told).toEqual([incomplete]);
    });

    it('keeps a path prefix, goes through empty pages, and remembers what an earlier page could not see', async () => {
      const gap = { ...range(5, 6), state: 'missing' };
      const asked = [];
      const { url } = await serveHttp((request, response) => {
        const isFirst = asked.push([request.url, request.headers.authorization]) === 1;
        response.end(
          JSON.stringify({ errors: [], next_cursor: isFirst ? 'c' : null, incomplete: isFirst ? [gap] : [] }),
        );
      });
      const client = createClient({ url: `${url}/flow`, headers: { authorization: 'Basic a' } });
      expect((await collect(client.searchAll().pages())).map((page) => page.incomplete)).toEqual([
        [gap],
        [gap],
      ]);
      expect(asked).toEqual([
        ['/flow/v1/transaction_errors', 'Basic a'],
        ['/flow/v1/transaction_errors?cursor=c', 'Basic a'],
      ]);
    });

    it.each([
      [503, { reason: 'unavailable', message: 'no node' }, 'unavailable', true],
      [409, { reason: 'from_the_future', message: 'new' }, 'from_the_future', false],
      [503, '<h1>Bad gateway</h1>', 'unreachable', true],
      [200, { errors: [] }, 'unreachable', true],
    ])('reads HTTP %d with %j as %s', async (status, body, code, mayPass) => {
      const client = createClient((await answering(status, body)).url);
      const error = await client.search().catch((thrown) => thrown);
      expect([error.code, isRetryable(error)]).toEqual([code, mayPass]);
    });

    it('takes "not ready" as an answer', async () => {
      const { url } = await answering(503, { reason: 'unavailable', message: 'stalled' });
      expect(await createClient(url).readiness()).toEqual({ ready: false, problem: 'stalled' });
    });

    it('ends a reply that hangs at the timeout or the signal, whichever is first', async () => {
      const client = createClient((await serveHttp((_request, response) => response.write('{'))).url);
      const controller = new AbortController();
      const { signal } = controller;
      await expect(client.status({ signal, timeoutMs: 20 })).rejects.toMatchObject({
        code: 'unreachable',
        message: expect.stringContaining('20 ms'),
      });
      const asking = client.status({ signal });
      controller.abort('enough');
      await expect(asking).rejects.toBe('enough');
    });

    it.each([['localhost:8071'], [undefined], [{}], ['http://me:secret@a']])('refuses the URL %j', (url) => {
      expect(() => createClient(url)).toThrow(
        expect.objectContaining({
          code: 'invalid_argument',
          message: expect.stringMatching(/^url (?!.*secret)/),
        }),
      );
    });
  });
}
