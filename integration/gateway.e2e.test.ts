import { createServer } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { id as bytes } from '../test/gateway/protobuf.js';
import { listenLocally } from '../test/support/listen.js';
import { resultClient, serveGateway, startForgetfulNetwork } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { sealFailing } from './support/network.js';
import { nodeFlags, outputOf, startServer } from './support/process.js';
import { openSocket } from './support/sockets.js';

describe('the gateway', () => {
  it('field case 6: patches in a 26 MB text, and proxies a 26 MB reply', async () => {
    const net = await startForgetfulNetwork({ blocks: 0 });
    const server = await serveGateway(net, { storeTxResultErrorMessages: false });
    const grpc = resultClient(server.gatewayRpcAddress);
    const json = async (path) => JSON.parse((await httpCall(server.gatewayUrl, path)).text);
    const textOf = (result) => result.error_message.toString();
    const huge = 'x'.repeat(26_000_000);
    const block = sealFailing(net, huge);
    const expectHuge = async () => {
      const list = await grpc.call('GetTransactionResultsByBlockID', { block_id: bytes(block.id) });
      const result = await json(`/v1/transaction_results/${block.failures[0].transactionId}`);
      expect([textOf(list.transaction_results[1]) === huge, textOf(result) === huge]).toEqual([true, true]);
    };

    await expectHuge();
    net.executionNodes[0].fault = undefined;
    await expectHuge();
  });

  it('field case 26: ignores proxy variables, and lets the process exit with streams open', async () => {
    const net = await startForgetfulNetwork();
    let decoyContacts = 0;
    const decoy = await listenLocally(createServer(() => decoyContacts++));
    const names = ['http_proxy', 'https_proxy', 'grpc_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];
    const gatewayFlags = ['--gateway-rpc-addr', '127.0.0.1:0', '--gateway-rest-addr', '127.0.0.1:0'];
    const running = await startServer(
      [...nodeFlags(net), ...gatewayFlags, '--access-rest-url', net.access.restUrl],
      {
        env: Object.fromEntries(names.map((name) => [name, decoy.url])),
      },
    );
    const addresses = JSON.parse((await outputOf(running, 'stderr', /^.*"listening".*$/m))[0]);
    const url = `http://${addresses.gateway_rest}`;
    const stream = resultClient(addresses.gateway_grpc).stream('SendAndSubscribeTransactionStatuses', {});
    const streamEnded = new Promise((resolve) => stream.on('error', resolve));
    await new Promise((resolve) => stream.once('data', resolve));
    const client = await openSocket(url);
    expect((await httpCall(url, '/v1/network/parameters')).status).toBe(200);

    expect((await running.stop('SIGTERM')).code).toBe(0);
    expect([(await streamEnded).code, (await client.closed)[0], decoyContacts]).toEqual([14, 1001, 0]);
  });
});
