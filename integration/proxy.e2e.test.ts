import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { createServer } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { WebSocket } from 'ws';
import { agentFor } from '../src/base/outbound.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { listenLocally } from '../test/support/listen.js';
import { waitFor } from '../test/support/wait.js';
import { resultClient } from './support/gateway.js';
import { filledStore, sealFailing, serve, startNetwork } from './support/network.js';
import { cli, nodeFlags, outputOf, startIndexer, startServer } from './support/process.js';
import { named, startProxy } from './support/proxy.js';
import { shop, startReceiver } from './support/receiver.js';
import { newCertificate } from './support/tls.js';

const GATEWAYS = ['--gateway-rpc-addr', '127.0.0.1:0', '--gateway-rest-addr', '127.0.0.1:0'];
const addressOf = async (server, name) =>
  (await outputOf(server, 'stderr', RegExp(`"${name}":"([^"]+)"`)))[1];
const hostsOf = ({ asked }) => [...new Set(asked.map((target) => target.split(':')[0]))].sort();

/** Makes each kind of outgoing connection once. `at` may give each peer a name. */
async function useEveryConnection(at, flags, env) {
  const net = await startNetwork({ blocks: 6 });
  const [full, receiver] = [await serve(net), await startReceiver()];
  await full.completeUpTo(1006);
  net.access.nodeRootHeight = 1004;
  const settings = {
    'access-node': at('access', net.access.address),
    'execution-nodes': `${net.executionNodes[0].id}@${at('execution', net.executionNodes[0].address)}`,
    'access-rest-url': at('rest', net.access.restUrl),
    'webhook-url': at('hook', receiver.config.webhookUrl),
    'full-history-url': at('full', `http://${full.restAddress}`),
  };
  const given = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const server = await startServer([...given, ...GATEWAYS, '--store-tx-result-error-messages', ...flags], {
    env,
  });
  await server.completeUpTo(1006);
  const block = sealFailing(net, shop('through'));
  await receiver.takenUpTo('through');
  expect((await server.block(1001)).status).toBe(200);

  const [rpc, rest] = [await addressOf(server, 'gateway_grpc'), await addressOf(server, 'gateway_rest')];
  const request = { block_id: Buffer.from(block.id, 'hex'), index: 1 };
  expect((await resultClient(rpc).call('GetTransactionResultByIndex', request)).status_code).toBe(1);
  expect(
    (await fetch(`http://${rest}/v1/transaction_results/${block.failures[0].transactionId}`)).status,
  ).toBe(200);
  const socket = new WebSocket(`ws://${rest}/v1/ws`);
  await once(socket, 'open');
  socket.terminate();

  const remote = ['--server', at('server', server.url), ...flags];
  expect(await cli(['status', ...remote], { env })).toMatchObject({ code: 0, stderr: '' });
  const tail = await cli(['tail', '--start-from', 1007, '--ignore-live', ...remote], { env });
  expect(tail).toMatchObject({ code: 0, stdout: expect.stringContaining('through') });
  expect((await server.stop('SIGTERM')).code).toBe(0);
}

describe('--use-proxy', () => {
  it('field case 49: takes nodes, the gateway, webhooks, other instances and --server through the proxy', async () => {
    const proxy = await startProxy('me:password');
    await useEveryConnection(named, ['--use-proxy'], proxy.env);
    expect(hostsOf(proxy)).toEqual(
      ['access', 'execution', 'full', 'hook', 'rest', 'server'].map((name) => `${name}.test`),
    );
  });

  it.each([
    ['without the flag, even if Node is told to', [], { NODE_USE_ENV_PROXY: '1' }],
    ['for the hosts of NO_PROXY', ['--use-proxy'], { NO_PROXY: 'example.org, 127.0.0.0/8' }],
  ])('field case 26: no proxy is used %s', async (_when, flags, more) => {
    const proxy = await startProxy();
    const env = { ...proxy.env, ...more, NODE_OPTIONS: '--disable-warning=UNDICI-EHPA' };
    await useEveryConnection((_name, address) => address, flags, env);
    expect(proxy.asked).toEqual([]);
  });

  it('field case 49: reaches a webhook and another instance through a proxy that refuses tunnels', async () => {
    const [net, proxy] = [await startNetwork({ blocks: 6 }), await startProxy('me:pw', { forwards: true })];
    const [full, receiver] = [await serve(net), await startReceiver()];
    await full.completeUpTo(1006);
    net.access.nodeRootHeight = 1004;
    const peers = [
      `--webhook-url=${named('hook', receiver.config.webhookUrl)}`,
      `--full-history-url=${named('full', `http://${full.restAddress}`)}`,
    ];
    const env = { ...proxy.env, no_grpc_proxy: '*' };
    const server = await startIndexer(net, tempFolder(), [...peers, '--use-proxy'], { env });
    await server.completeUpTo(1006);
    sealFailing(net, shop('through'));
    await receiver.takenUpTo('through');
    for (const height of [1001, 1002]) expect((await server.block(height)).status).toBe(200);
    // A tunnel is asked for only once.
    expect(proxy.asked.map((target) => target.split(':')[0])).toEqual(['hook.test', 'full.test']);
  });

  it.each([false, true])('carries an import to a server, where the proxy forwards: %s', async (forwards) => {
    const net = await startNetwork({ blocks: 3 });
    const [proxy, archive] = [await startProxy(undefined, { forwards }), tempFolder()];
    await cli(['export', '--datadir', await filledStore(net), '--to', archive]);
    const target = await serve(net, { adminAddr: '127.0.0.1:0', liveOnly: true });
    const args = ['import', '--from', archive, '--use-proxy', '--server', target.adminAddress];
    expect((await cli(args, { env: proxy.env })).code).toBe(0);
    expect(proxy.asked).toContain(target.adminAddress);
  });

  it.each([
    ['get --block 1 --access-node node.test:9000', false],
    ['status --server https://server.test', false],
    ['status --server http://server.test', true],
    ['tail --server http://server.test', false],
    ['import --from s3://bucket --s3-endpoint https://s3.test', false],
    ['import --from s3://bucket --s3-endpoint http://s3.test', true],
  ])(
    'reports a refused login with its variable, and without the password, in %s',
    async (command, forwards) => {
      const proxy = await startProxy('me:password', { forwards });
      const env = { ...proxy.envWith('me:c4nary'), AWS_ACCESS_KEY_ID: 'a', AWS_SECRET_ACCESS_KEY: 'b' };
      const args = [...command.split(' '), '--use-proxy'];
      const { code, stderr } = await cli(args, { env: { ...env, AWS_EC2_METADATA_DISABLED: 'true' } });
      expect([code, stderr]).toEqual([1, expect.stringMatching(/407.*HTTPS?_PROXY/)]);
      expect(stderr).not.toContain('c4nary');
    },
  );

  it("keeps a proxy's refusal from the gateway's callers, and logs it", async () => {
    const [net, proxy] = [await startNetwork({ blocks: 1 }), await startProxy('me:password')];
    const rest = ['--access-rest-url', named('rest', net.access.restUrl)];
    const server = await startServer([...nodeFlags(net), ...rest, ...GATEWAYS, '--use-proxy'], {
      env: { ...proxy.envWith('me:wrong'), no_proxy: '127.0.0.1' },
    });
    expect((await fetch(`http://${await addressOf(server, 'gateway_rest')}/v1/blocks`)).status).toBe(502);
    await outputOf(server, 'stderr', /407.*HTTP_PROXY/);
  });

  it('gives up on a proxy that is silent, and leaves no connection to it', async () => {
    const silent = await listenLocally(createServer((socket) => socket.resume()));
    process.env.http_proxy = silent.url;
    onCleanup(() => delete process.env.http_proxy);
    const agent = agentFor('http:', true, { tunnelTimeoutMs: 100 });
    const error = await new Promise((done) => agent.createConnection({ host: 'a.test', port: 80 }, done));
    expect(error.message).toContain('http_proxy');
    await waitFor(() => silent.sockets.size === 0, 'the end of the connection');
  });

  it("checks the certificate of the peer behind it, and names the setting that trusts one's own", async () => {
    const certificate = newCertificate(() => 'subjectAltName=DNS:peer.test');
    const peer = await listenLocally(
      createHttpsServer(certificate, (_, reply) => reply.writeHead(418).end()),
    );
    const proxy = await startProxy();
    const env = { AWS_ACCESS_KEY_ID: 'a', AWS_SECRET_ACCESS_KEY: 'b', AWS_EC2_METADATA_DISABLED: 'true' };
    const trusting = { NODE_EXTRA_CA_CERTS: certificate.certFile };
    for (const command of ['status --server', 'import --from s3://bucket --s3-endpoint']) {
      const complaint = async (host, more) => {
        const args = [...command.split(' '), `https://${host}:${peer.port}`, '--use-proxy'];
        return (await cli(args, { env: { ...proxy.env, ...env, ...more } })).stderr;
      };
      expect(await complaint('peer.test')).toMatch(/SELF_SIGNED.*NODE_EXTRA_CA_CERTS/);
      expect(await complaint('other.test', trusting)).toContain('ALTNAME');
      expect(await complaint('peer.test', trusting)).toContain('HTTP 418');
    }
  });
});
