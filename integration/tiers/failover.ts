import { describe, expect, it } from '@jest/globals';
import { openStore } from '../../src/index.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { itSlow } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { serveOnDemand, startNetwork } from '../support/network.js';
import { serveHistoric } from '../support/stream.js';
import { ask, blockPath, hangUp, relayTo, rewriting, wire } from './scene.js';

const UNKNOWN_ID = 'ab'.repeat(32);
const NOT_FAILED = { code: 404, reason: 'not_failed', message: 'no' };

const replying =
  (status: number, text: string, headers = {}) =>
  (_incoming, response) =>
    void response.writeHead(status, headers).end(text);
const hang = (): void => undefined;

export function describeFailover(scene) {
  const about = (height: () => number) => (path: string) => path.replace(/\d+(?=\/trans)/, String(height()));

  const forwarded = async (outcome: string) =>
    (await scene.light.metric(`handovers_total{to="instance-1",outcome="${outcome}"}`)) || 0;
  const withEntries = (fields) =>
    rewriting(scene.full, (body) => ({
      ...body,
      errors: body.errors.map((entry) => ({ ...entry, ...fields })),
    }));

  describe('an instance that gives no answer', () => {
    it.each([
      ['hangs up', () => hangUp, 'unreachable'],
      ["is a proxy's 404", () => replying(404, '<html>Not Found</html>'), 'invalid'],
      ['is a web page', () => replying(200, '<html>Welcome</html>'), 'invalid'],
      ['only looks like one', () => replying(404, JSON.stringify(NOT_FAILED)), 'invalid'],
      [
        'redirects',
        () => replying(302, '', { location: scene.full.url + blockPath(scene.old.height) }),
        'invalid',
      ],
      [
        'answers about another block',
        () =>
          relayTo(
            scene.full.url,
            about(() => scene.clean.height),
          ),
        'invalid',
      ],
      [
        'names another height',
        () => rewriting(scene.full, (body) => ({ ...body, block_height: '7', errors: [] })),
        'invalid',
      ],
      ['sends no list', () => rewriting(scene.full, (body) => ({ ...body, errors: null })), 'invalid'],
      ['cuts a message', () => withEntries({ message_cut: true }), 'invalid'],
      ['sends an empty message', () => withEntries({ error_message: '' }), 'invalid'],
      ['sends a short id', () => withEntries({ transaction_id: 'ab' }), 'invalid'],
      ['sends no time', () => withEntries({ block_timestamp: 'soon' }), 'invalid'],
      ['calls a block with placeholders complete', () => withEntries({ placeholder: true }), 'invalid'],
      [
        'sends too much',
        () => rewriting(scene.full, (body) => ({ ...body, more: 'x'.repeat(70_000) })),
        'too_large',
      ],
      [
        'breaks off',
        () => (_incoming, response) => response.write('{"errors":[', () => response.destroy()),
        'unreachable',
      ],
    ])('is passed over if it %s, and alone makes the block unavailable', async (_title, handler, outcome) => {
      const { light, full, plain, old } = scene;
      wire(light, handler(), full);
      const { text } = await ask(full.url, blockPath(old.height));
      expect(await ask(light.url, blockPath(old.height))).toMatchObject({ text, servedBy: 'instance-2' });

      wire(light, handler(), plain);
      const before = await forwarded(outcome);
      const { body, servedBy } = await ask(light.url, blockPath(old.height));
      expect(body).toMatchObject({
        code: 503,
        reason: 'unavailable',
        message: expect.stringMatching(/instance-1 .*instance-2 .*out_of_range/),
      });
      expect(await forwarded(outcome)).toBe(before + 1);
      expect(servedBy).toBeNull();
    });

    it('leaves a final refusal only where every instance has replied', async () => {
      const { light, plain, full, old } = scene;
      const paths = [blockPath(old.id), blockPath(UNKNOWN_ID, 0), `/v1/transaction_errors/${UNKNOWN_ID}`];
      const reasons = () => Promise.all(paths.map(async (path) => (await light.get(path)).body.reason));
      wire(light, plain, plain);
      expect(await reasons()).toEqual(['out_of_range', 'unknown_block', 'unknown_transaction']);
      wire(light, hangUp, plain);
      expect(await reasons()).toEqual(['unavailable', 'unavailable', 'unavailable']);
      wire(
        light,
        relayTo(full.url, (path) => path.replace(old.id, scene.clean.id)),
        plain,
      );
      expect((await light.entry(old.id, 1)).body.reason).toBe('unavailable');
    });

    it('is not believed when it denies a failure that was removed here', async () => {
      const { light, full, mixed } = scene;
      wire(
        light,
        rewriting(full, () => NOT_FAILED, 404),
      );
      const before = await forwarded('invalid');
      expect((await light.entry(mixed.height, 2)).body.reason).toBe('unavailable');
      expect(await forwarded('invalid')).toBe(before + 1);
      wire(
        light,
        rewriting(full, (body) => ({ ...body, errors: body.errors.slice(0, 1) })),
      );
      expect((await light.block(mixed.height)).body).toMatchObject({ state: 'partial', omitted: [2] });
    });

    it('is not believed when it serves another chain', async () => {
      const { light, plain, full, old } = scene;
      const foreign = await serveOnDemand(
        await startNetwork({ chainId: 'flow-other', blocks: 2, failureRate: 0 }),
      );
      expect((await foreign.block(old.height)).body.errors).toEqual([]);
      wire(light, foreign, full);
      expect((await ask(light.url, blockPath(old.height))).servedBy).toBe('instance-2');
      wire(light, foreign, plain);
      expect((await light.entry(old.height, 1)).body.reason).toBe('out_of_range');
      expect(await forwarded('other_chain')).toBe(2);
    });

    it('is believed only by id when it does not know its chain', async () => {
      const { light, old } = scene;
      const datadir = tempFolder();
      const store = await openStore({ datadir });
      const header = { id: old.id, height: old.height, timestamp: new Date() };
      await store.store(
        header,
        old.failures.map((failure) => ({ ...failure, executorId: UNKNOWN_ID })),
      );
      await store.close();
      wire(light, await serveHistoric(datadir));
      expect((await light.block(old.id)).status).toBe(200);
      expect((await light.block(old.height)).body.reason).toBe('unavailable');
    });

    it('is left at the time limit, and asked last for a while', async () => {
      const { light, full, old, clock } = scene;
      const servedBy = async () => (await ask(light.url, blockPath(old.id))).servedBy;
      wire(light, hang, full);
      const waiting = servedBy();
      await waitFor(() => light.first.requests.length === 1, 'the request');
      clock.timeOut();
      expect([await waiting, await servedBy()]).toEqual(['instance-2', 'instance-2']);
      expect(light.first.requests).toHaveLength(1);
      clock.skip(10_000);
      wire(light, full, full);
      expect(await servedBy()).toBe('instance-1');
    });

    it("gets only its share of the caller's timeout", async () => {
      const { light, old } = scene;
      wire(light, hang, hang);
      const { body } = await ask(light.url, blockPath(old.id), { 'handover-patience': '100' });
      expect(body.reason).toBe('unavailable');
      for (const { headers } of [...light.first.requests, ...light.second.requests])
        expect(Number(headers['handover-patience'])).toBeLessThan(100);
    });

    itSlow('is sent a bounded number of requests, which end when their callers leave', async () => {
      const { light, full, old } = scene;
      wire(light, hang, full);
      const leaving = new AbortController();
      const caller = fetch(light.url + blockPath(old.id), { signal: leaving.signal }).catch(() => 'left');
      await waitFor(() => light.first.requests.length === 1, 'the first request');
      const others = Promise.all(
        Array.from({ length: 255 }, () => light.queries.entry(old.height, 0).catch(({ code }) => code)),
      );
      await waitFor(() => light.first.requests.length === 256, 'all requests');
      expect((await ask(light.url, blockPath(old.id))).servedBy).toBe('instance-2');
      expect(light.first.requests).toHaveLength(256);

      light.second.use(hangUp);
      leaving.abort();
      expect(await caller).toBe('left');
      await waitFor(() => light.first.requests[0].socket.destroyed, 'the end of its request');
      expect(light.second.requests).toEqual([]);
      for (const { socket } of light.first.requests) socket.destroy();
      expect(new Set(await others)).toEqual(new Set(['unavailable']));
    });
  });
}
