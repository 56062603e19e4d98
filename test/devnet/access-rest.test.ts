import { describe, expect, it } from '@jest/globals';
import { openSocket } from '../../integration/support/sockets.js';
import { sentTransactionId } from '../../src/devnet/index.js';
import { devnet, UNKNOWN_ID } from './clients.js';

describe("an Access node's REST API", () => {
  it("gives a result in Flow's shape, and only the selected fields of it", async () => {
    const net = await devnet({ blocks: 0 });
    const block = net.chain.seal({ transactions: [{ error: 'a < b' }] });
    const path = `/v1/transaction_results/${block.transactions[0].id}`;
    const get = async (query) => (await fetch(net.access.restUrl + path + query)).text();

    expect(JSON.parse(await get(''))).toMatchObject({
      block_id: block.id,
      execution: 'Failure',
      status: 'Sealed',
      status_code: 1,
      _links: { _self: path },
    });
    expect(await get('?select=error_message')).toBe('{\n\t"error_message": "a \\u003c b"\n}');
  });

  it('names a transaction that it is sent, and keeps its address across a restart', async () => {
    const net = await devnet({ blocks: 0 });
    const url = `${net.access.restUrl}/v1/transactions`;
    const send = () => fetch(url, { method: 'POST', body: JSON.stringify({ script: btoa('x') }) });

    await net.access.stop();
    await expect(send()).rejects.toThrow();
    await net.access.start();

    expect((await (await send()).json()).id).toBe(sentTransactionId('x'));
    expect((await (await fetch(`${url}/${UNKNOWN_ID}`)).json()).code).toBe(404);
  });

  it('acknowledges, refuses and ends subscriptions', async () => {
    const net = await devnet({ blocks: 0 });
    const client = await openSocket(net.access.restUrl);
    const subscribe = { subscription_id: '0', action: 'subscribe', topic: 'transaction_statuses' };

    client.send({ ...subscribe, arguments: { tx_id: UNKNOWN_ID } });
    await client.received(2);
    client.send({ ...subscribe, arguments: { tx_id: UNKNOWN_ID } });
    await client.received(3);
    client.send({ subscription_id: '0', action: 'unsubscribe' });

    expect((await client.received(4)).map((message) => JSON.parse(message))).toMatchObject([
      { subscription_id: '0', action: 'subscribe' },
      { payload: { transaction_result: { status: 'Pending', block_id: '' }, message_index: 0 } },
      { error: { code: 400 }, action: 'subscribe' },
      { action: 'unsubscribe' },
    ]);
  });

  it('drops a socket that answers no ping', async () => {
    const net = await devnet({ blocks: 0, access: { pingIntervalMs: 50 } });
    const client = await openSocket(net.access.restUrl, '/v1/ws', { autoPong: false });

    expect(await client.closed).toEqual([1006, '']);
  });
});
