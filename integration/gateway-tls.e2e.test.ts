import { createSecureServer } from 'node:http2';
import { expect, it } from '@jest/globals';
import { framed } from '../test/gateway/protobuf.js';
import { listenLocally } from '../test/support/listen.js';
import { describeWith } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import {
  grpcGatewayTo,
  restGatewayTo,
  resultClient,
  serveGateway,
  startForgetfulNetwork,
} from './support/gateway.js';
import { httpCall } from './support/http.js';
import { filledStore, sealFailing, stopAll } from './support/network.js';
import { outputOf, startServer } from './support/process.js';
import { forLoopback, newCertificate, newNodeIdentity, tlsFront } from './support/tls.js';

/** Speaks both protocols on one TLS port, and answers with the path that it was asked for. */
async function startSecureNode() {
  const { key, cert, certFile } = newCertificate(forLoopback);
  const paths = [];
  const server = createSecureServer({ key, cert, allowHTTP1: true }, ({ url, httpVersion }, response) => {
    paths.push(url);
    if (httpVersion === '1.1') return response.end(url);
    const isKnown = url.endsWith('/GetScheduledTransactionResult');
    response.writeHead(200, { 'content-type': 'application/grpc' });
    response.addTrailers({ 'grpc-status': isKnown ? '0' : '14' });
    response.end(framed(Buffer.from(url)));
  });
  return { ...(await listenLocally(server)), paths, certFile };
}

describeWith('openssl', 'a gateway to a node with TLS', () => {
  it('reaches grpcs:// and https:// under a trusted certificate', async () => {
    const { port, certFile } = await startSecureNode();
    const flags = `--access-node grpcs://127.0.0.1:${port} --access-rest-url https://127.0.0.1:${port}/flow`;
    const listeners = '--gateway-rpc-addr 127.0.0.1:0 --gateway-rest-addr 127.0.0.1:0';
    const running = await startServer(`${flags} ${listeners}`.split(' '), {
      env: { NODE_EXTRA_CA_CERTS: certFile },
    });
    const addresses = JSON.parse((await outputOf(running, 'stderr', /^.*"listening".*$/m))[0]);

    const reply = await resultClient(addresses.gateway_grpc).raw('GetScheduledTransactionResult', {});
    expect(String(reply)).toBe('/flow.access.AccessAPI/GetScheduledTransactionResult');
    expect((await httpCall(`http://${addresses.gateway_rest}`, '/v1/blocks')).text).toBe('/flow/v1/blocks');
  });

  it('patches from a historic store behind --access-node-key, and sends nothing to a stranger', async () => {
    const net = await startForgetfulNetwork();
    const block = sealFailing(net, 'the real text');
    const datadir = await filledStore(net);
    await stopAll(net.executionNodes);
    const identity = newNodeIdentity();
    const front = await tlsFront(net.access, newCertificate(identity.extensionFor));
    const config = {
      datadir,
      historic: true,
      accessNode: front.address,
      accessNodeKey: identity.networkPubKey,
    };
    const warnings = [];
    const logger = { debug() {}, info() {}, warn: (...line) => warnings.push(line), error() {} };
    const client = resultClient((await serveGateway(net, config, { logger })).gatewayRpcAddress);
    const ask = async () =>
      String(
        await client.raw('GetTransactionResultByIndex', { block_id: Buffer.from(block.id, 'hex'), index: 1 }),
      );
    expect(await ask()).toContain(block.failures[0].errorMessage);

    front.restart(newCertificate(newNodeIdentity().extensionFor));
    front.bytesReceived = 0;
    await waitFor(async () => {
      await expect(ask()).rejects.toMatchObject({ code: 14 });
      return warnings.some(([{ error }, text]) => /gateway/.test(text) && /--access-node-key/.test(error));
    }, 'the refusal');
    expect(front.bytesReceived).toBe(0);
    front.restart(newCertificate(identity.extensionFor));
    expect(await ask()).toContain(block.failures[0].errorMessage);
  });

  it('sends nothing to a node whose certificate nobody vouches for', async () => {
    const { port, paths } = await startSecureNode();
    const grpc = resultClient((await grpcGatewayTo(port, {}, { tls: true })).address);
    const rest = await restGatewayTo(`https://127.0.0.1:${port}`);

    await expect(grpc.raw('GetScheduledTransactionResult', {})).rejects.toMatchObject({ code: 14 });
    expect((await httpCall(rest.url, '/v1/blocks')).status).toBe(502);
    expect(paths).toEqual([]);
  });
});
