import { expect, it } from '@jest/globals';
import { describeWith } from '../test/support/programs.js';
import { serve, serveOnDemand, startNetwork } from './support/network.js';
import { cli } from './support/process.js';
import { forLoopback, newCertificate, newNodeIdentity, tlsFront } from './support/tls.js';

describeWith('openssl', "an Access node's TLS port", () => {
  it('is authenticated by its network key, also after each restart', async () => {
    const net = await startNetwork();
    const identity = newNodeIdentity();
    const front = await tlsFront(net.access, newCertificate(identity.extensionFor));
    const server = await serve(net, {
      accessNode: front.address,
      accessNodeKey: identity.networkPubKey,
      stallTimeout: '100ms',
    });
    await server.completeUpTo(1020);
    front.restart(newCertificate(identity.extensionFor));
    await server.completeUpTo(net.chain.seal().height);

    front.restart(newCertificate(newNodeIdentity().extensionFor));
    await server.until(
      ({ problem }) => /certificate.*\bsigned\b.*--access-node-key/.test(problem),
      'the stranger to be refused',
    );
    front.restart(newCertificate(identity.extensionFor));
    await server.completeUpTo(net.chain.seal().height);
  });

  it.each([
    ["another node's key", () => newNodeIdentity().extensionFor],
    ['no identity', () => forLoopback],
    [
      "an identity copied from the real node's certificate",
      (identity) => () => identity.extensionFor(Buffer.from('its own key')),
    ],
  ])('is sent nothing if its certificate has %s', async (_name, extensionOf) => {
    const net = await startNetwork();
    const identity = newNodeIdentity();
    const front = await tlsFront(net.access, newCertificate(extensionOf(identity)));
    const server = await serveOnDemand(net, {
      accessNode: `grpcs://${front.address}`,
      accessNodeKey: identity.networkPubKey,
    });
    expect(await server.block(1003)).toMatchObject({
      status: 503,
      body: { message: expect.stringContaining('--access-node-key') },
    });
    expect(front.bytesReceived).toBe(0);
  });

  it('needs a trusted authority, and the right name, when there is no key', async () => {
    const net = await startNetwork();
    const get = async (certificate, env) => {
      const { address } = await tlsFront(net.access, certificate);
      return cli(['get', '--block', 1003, '--access-node', `grpcs://${address}`], { env });
    };
    const [named, misnamed] = [forLoopback, () => 'subjectAltName=DNS:other.test'].map(newCertificate);
    expect(
      await Promise.all([
        get(named, {}),
        get(misnamed, { NODE_EXTRA_CA_CERTS: misnamed.certFile }),
        get(named, { NODE_EXTRA_CA_CERTS: named.certFile }),
      ]),
    ).toMatchObject([
      { code: 1, stderr: expect.stringContaining('--access-node-key') },
      { code: 1, stderr: expect.stringContaining('ALTNAME') },
      { code: 0 },
    ]);
  });
});
