// The node here is a bare WebSocket server, so that each test decides every frame.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { BLOCK, TEXT, TX } from '../test/gateway/support.js';
import { listenLocally } from '../test/support/listen.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { restGatewayTo } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { openSocket, watch } from './support/sockets.js';

const TOPIC = 'transaction_statuses';
const LINKS = { _links: { _self: `/v1/transaction_results/${TX}` } };
const HANDSHAKE = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-version': '13',
  'sec-websocket-key': Buffer.alloc(16).toString('base64'),
};

const update = (more = LINKS, topic = TOPIC) =>
  JSON.stringify({
    subscription_id: '0',
    topic,
    payload: { transaction_result: { block_id: BLOCK, status_code: 1, error_message: 'failed', ...more } },
  });
const textIn = (message) => JSON.parse(message).payload.transaction_result.error_message;

async function setUp(serverOptions = {}) {
  const server = createServer();
  const peers = [];
  const sockets = new WebSocketServer({ server, ...serverOptions });
  sockets.on('connection', (socket, request) => peers.push({ ...watch(socket), request }));
  const node = await listenLocally(server);
  const gateway = await restGatewayTo(`${node.url}/flow`);
  const connect = async (...options) => ({
    client: await openSocket(gateway.url, ...options),
    peer: peers.at(-1),
  });
  return { node, gateway, connect };
}

describe('a WebSocket through the gateway', () => {
  it('keeps messages and the close in order behind a patch, and lets pings overtake', async () => {
    const { gateway, connect } = await setUp();
    const { client, peer } = await connect();
    const release = gateway.lookup.hold();
    const others = ['not JSON "failed"', update(LINKS, 'events'), Buffer.from(update())];

    for (const message of [update(), ...others]) peer.socket.send(message);
    peer.socket.ping('alive?');
    expect(String((await once(peer.socket, 'pong'))[0])).toBe('alive?');
    peer.socket.close(4321, 'done');
    await peer.closed;
    expect(client.messages).toEqual([]);
    release();

    expect(await client.closed).toEqual([4321, 'done']);
    expect([textIn(client.messages[0]), ...client.messages.slice(1)]).toEqual([TEXT, ...others]);
  });

  it('takes the transaction from the subscription, until its id has served two', async () => {
    const { connect } = await setUp();
    const { client, peer } = await connect();
    const ids = [TX, 'c3'.repeat(32), TX];

    for (const [position, id] of ids.entries()) {
      client.send({ subscription_id: '0', action: 'subscribe', topic: TOPIC, arguments: { tx_id: id } });
      await peer.received(position + 1);
      peer.socket.send(update({}));
      await client.received(position + 1);
    }

    expect(client.messages.map(textIn)).toEqual([TEXT, 'failed', 'failed']);
  });

  it('answers no ping on behalf of a silent caller', async () => {
    const { connect } = await setUp();
    const { client, peer } = await connect('/v1/ws', { autoPong: false });
    let pongs = 0;
    peer.socket.on('pong', () => pongs++).ping();
    await once(client.socket, 'ping');

    client.socket.ping();
    await once(client.socket, 'pong');

    expect(pongs).toBe(0);
  });

  it.each([
    ['a code', (socket) => socket.close(4000, 'bye'), [4000, 'bye']],
    ['no code', (socket) => socket.close(), [1005, '']],
    ['a broken connection', (socket) => socket.terminate(), [1006, '']],
  ])('carries a close with %s both ways', async (_how, close, expected) => {
    const { connect } = await setUp();
    const [first, second] = [await connect(), await connect()];

    close(first.client.socket);
    close(second.peer.socket);

    expect([await first.peer.closed, await second.client.closed]).toEqual([expected, expected]);
  });

  it.each([
    ['node', 'peer', 'client'],
    ['caller', 'client', 'peer'],
  ])('holds the %s back while the other side does not read', async (_who, from, to) => {
    const { connect } = await setUp();
    const { [from]: sender, [to]: receiver } = await connect();
    const megabyte = Buffer.alloc(2 ** 20);
    let [sent, sentBefore, most] = [0, -1, 64];
    const sendNext = () => sent < most && sender.socket.send(megabyte, () => (sent++, sendNext()));
    receiver.socket.pause();

    sendNext();
    await waitFor(() => sent === sentBefore || void (sentBefore = sent), 'sending to stall');

    expect(sent).toBeLessThan(most);
    most = sent + 4;
    receiver.socket.resume();
    await receiver.received(most);
  });

  it('passes the path, headers and subprotocol of any other socket, and none of its messages is patched', async () => {
    const { connect } = await setUp({ handleProtocols: () => 'two' });

    const { client, peer } = await connect('/v1/subscribe_events?a=1', ['one', 'two'], {
      origin: 'https://app.example',
    });
    peer.socket.send(update());

    expect(peer.request).toMatchObject({
      url: '/flow/v1/subscribe_events?a=1',
      headers: { origin: 'https://app.example' },
    });
    expect([client.socket.protocol, await client.received(1)]).toEqual(['two', [update()]]);
  });

  it("gets the node's refusal, a 502 without a node, and a 400 for a target outside the prefix", async () => {
    const { node, gateway } = await setUp({
      verifyClient: (_info, done) => done(false, 429, 'too many'),
    });
    const attempt = (path) => httpCall(gateway.url, path, { headers: HANDSHAKE });

    expect(await attempt('/v1/ws')).toMatchObject({ status: 429, text: 'too many' });
    expect((await attempt('/../v1/ws')).status).toBe(400);
    await node.crash();
    expect(JSON.parse((await attempt('/v1/ws')).text).code).toBe(502);
  });

  itSlow('is closed on both sides with the gateway, even if the caller does not answer', async () => {
    const { node, gateway, connect } = await setUp();
    const [polite, deaf] = [await connect(), await connect()];
    deaf.client.socket.pause();

    await gateway.close();

    expect([(await polite.client.closed)[0], (await deaf.peer.closed)[0]]).toEqual([1001, 1001]);
    await waitFor(() => node.sockets.size === 0, 'the connections to close');
  });
});
