import { describe, expect, it } from '@jest/globals';
import { Webhook } from 'standardwebhooks';
import { panicIn } from '../test/read/search/support.js';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { runEmulator, serveEmulator } from './support/emulator.js';
import { sealFailing, serve, startNetwork } from './support/network.js';
import { SECRET, shop, startReceiver } from './support/receiver.js';

async function startWatching(receiver, config = {}, hooks = {}) {
  const net = await startNetwork({ blocks: 0 });
  sealFailing(net, shop('old news 1'));
  const settings = { ...receiver.config, datadir: tempFolder(), ...config };
  const server = await serve(net, settings, hooks);
  await server.completeUpTo(net.chain.sealedHeight);
  return { net, server, restart: () => serve(net, settings, hooks) };
}

describe('the webhook', () => {
  it('gets each new kind of live failure once and signed, and nothing from history or downtime', async () => {
    const receiver = await startReceiver();
    const { net, server, restart } = await startWatching(receiver);
    const block = sealFailing(net, shop('old news 2'), shop('fresh 1'), shop('fresh 2'));
    await receiver.takenUpTo('fresh <number>');
    const [{ body, headers }] = receiver.posts;
    expect(new Webhook(SECRET).verify(body, headers)).toMatchObject({
      type: 'new_group',
      group: { count: 2, contract: 'A.00000000000000aa.Shop', sample: { block_id: block.id, index: 2 } },
    });

    await server.close();
    sealFailing(net, shop('while down'));
    await (await restart()).completeUpTo(net.chain.sealedHeight);
    sealFailing(net, shop('fresh 3'), shop('while down'));
    sealFailing(net, shop('last'));
    expect(await receiver.takenUpTo('last')).toEqual(['panic: fresh <number>', 'panic: last']);
  });

  it('is tried again ever more slowly, under one id, across a restart, and past an alert that it refuses', async () => {
    const receiver = await startReceiver(() => 307);
    const logged = [];
    const log = (fields, message) => logged.push(JSON.stringify([fields, message]));
    const hooks = { clock: fastClock(10), logger: { debug: log, info: log, warn: log, error: log } };
    const { net, server, restart } = await startWatching(receiver, {}, hooks);
    sealFailing(net, shop('first'));
    await waitFor(() => receiver.posts.length >= 4, 'four attempts');
    const waits = [1, 2, 3].map((attempt) => receiver.posts[attempt].at - receiver.posts[attempt - 1].at);
    waits.forEach((ms, attempt) => expect(ms).toBeGreaterThanOrEqual(100 * 2 ** attempt));

    receiver.answer = ({ title }) => (title.includes('first') ? 400 : 204);
    sealFailing(net, shop('second'));
    expect(await receiver.takenUpTo('second')).toEqual(['panic: second']);
    await server.close();
    receiver.answer = () => 204;
    await restart();
    expect(await receiver.takenUpTo('first')).toEqual(['panic: second', 'panic: first']);
    expect(new Set(receiver.posts.map(({ headers }) => headers['webhook-id'])).size).toBe(2);
    expect(logged.join()).toContain('HTTP 307');
    expect(logged.join()).not.toMatch(/secret-path|whsec_/);
  });

  itSlow('does not hold up indexing while it hangs', async () => {
    const receiver = await startReceiver(() => undefined);
    const { net, server } = await startWatching(receiver);
    sealFailing(net, shop('first'));
    await waitFor(() => receiver.posts.length === 1, 'the post');
    net.chain.sealMany(100);
    await server.completeUpTo(net.chain.sealedHeight);
    expect(receiver.posts).toHaveLength(1);
  });

  it('gets what a restarted emulator brings at heights that were history before', async () => {
    const receiver = await startReceiver();
    const emulator = await runEmulator({ blocks: 10 });
    await (await serveEmulator(emulator, receiver.config)).completeUpTo(10);
    await emulator.restart();
    sealFailing(emulator, shop('second run'));
    expect(await receiver.takenUpTo('second run')).toEqual(['panic: second run']);
  });

  it.each([
    'contract=0xaa & q=WANTED',
    '[{"field": "contracts", "value": "0xaa"}, {"field": "summary", "operator": "ne", "value": "panic: ignored"}]',
  ])('gets only what the filter %s finds', async (webhookFilter) => {
    const receiver = await startReceiver();
    const { net, server } = await startWatching(receiver, { webhookFilter });
    sealFailing(net, panicIn('00000000000000bb.Other', 'wanted elsewhere'), shop('ignored'));
    await server.completeUpTo(net.chain.sealedHeight);
    sealFailing(net, shop('wanted'));
    expect(await receiver.takenUpTo('wanted')).toEqual(['panic: wanted']);
  });

  it('gets a known kind of failure the first time that it passes through the watched contract', async () => {
    const receiver = await startReceiver();
    const { net, server } = await startWatching(receiver, {
      webhookFilter: 'contract=A.00000000000000bb.App',
    });
    const through = (caller, words) =>
      shop(words).replace('error: panic', `--> 00000000000000bb.${caller}:1:2\n\n$&`);
    for (const text of [
      through('Other', 'old news 2'),
      through('App', 'old news 3'),
      through('App', 'old news 4'),
    ])
      await server.completeUpTo(sealFailing(net, text).height);
    sealFailing(net, through('App', 'last'));
    expect(await receiver.takenUpTo('last')).toEqual(['panic: old news <number>', 'panic: last']);
    expect(receiver.posts[0].body).toContain('old news 3');
  });

  it.each([
    [{ webhookUrl: 'htps://127.0.0.1/secret-path' }, /^(?!.*(htps|secret-path)).*webhook-url .*https/],
    [{ webhookFilter: 'account=0x1' }, /--index-accounts/],
    [{ webhookFilter: 'colour=red' }, /webhook-filter.*"colour"/],
    [{ webhookFilter: '{"filters": [{"field": "payer", "value": "0x1"}]}' }, /--index-accounts/],
    [{ webhookFilter: '{"field": "index"' }, /webhook-filter.*JSON/],
    [{ webhookFilter: 'error_code=x' }, /webhook-filter.*error_code .*"x"/],
    [{ webhookSecret: 'whsec_not base64' }, /^(?!.*not base64).*webhook-secret .*base64/],
    [{ storeTxResultErrorMessages: false }, /--webhook-url .*--store-tx-result-error-messages/],
  ])('refuses %j', async (config, message) => {
    const net = { access: { address: '127.0.0.1:1' } };
    await expect(serve(net, { webhookUrl: 'http://127.0.0.1:1', ...config })).rejects.toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(message),
    });
  });
});
