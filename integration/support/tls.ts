import { execFileSync } from 'node:child_process';
import { createPrivateKey, createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';

const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
const spkiOf = (key) => key.export({ type: 'spki', format: 'der' });

function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  return Buffer.concat([
    Buffer.from(body.length < 128 ? [tag, body.length] : [tag, 0x81, body.length]),
    body,
  ]);
}

export const forLoopback = () => 'subjectAltName=IP:127.0.0.1';

/** A self-signed certificate with a new key. `extensionFor` gets that key's DER and gives an `-addext` value. */
export function newCertificate(extensionFor) {
  const folder = tempFolder();
  const [keyFile, certFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const key = newKeys().privateKey.export({ type: 'pkcs8', format: 'pem' });
  writeFileSync(keyFile, key);
  const extension = extensionFor(spkiOf(createPublicKey(createPrivateKey(key))));
  execFileSync('openssl', [
    'req',
    '-x509',
    '-key',
    keyFile,
    '-out',
    certFile,
    '-subj',
    '/CN=node',
    '-addext',
    extension,
  ]);
  return { key, cert: readFileSync(certFile), certFile };
}

/** A node's lasting network key, which signs a new certificate at each start. */
export function newNodeIdentity() {
  const { publicKey, privateKey } = newKeys();
  const spki = spkiOf(publicKey);
  const extensionFor = (certificateKey) => {
    const signature = sign(
      'sha256',
      Buffer.concat([Buffer.from('libp2p-tls-handshake:'), certificateKey]),
      privateKey,
    );
    const value = der(0x30, der(4, Buffer.from([8, 3, 0x12, spki.length]), spki), der(4, signature));
    return `1.3.6.1.4.1.53594.1.1=DER:${value.toString('hex')}`;
  };
  return { networkPubKey: spki.subarray(-64).toString('hex'), extensionFor };
}

/** TLS in front of a simulated node. `restart` drops every connection and changes the certificate. */
export async function tlsFront(node, certificate) {
  const sockets = new Set();
  const front = { bytesReceived: 0 };
  const server = createServer({ ...certificate, ALPNProtocols: ['h2'], minVersion: 'TLSv1.3' }, (socket) => {
    const onward = connect(node.port, node.host);
    socket.on('data', (bytes) => (front.bytesReceived += bytes.length));
    socket.pipe(onward).pipe(socket);
    for (const end of [socket, onward]) {
      sockets.add(
        end
          .on('error', () => undefined)
          .on('close', () => [socket, onward].forEach((each) => each.destroy())),
      );
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const dropAll = () => sockets.forEach((socket) => socket.destroy());
  onCleanup(() => (server.close(), dropAll()));
  return Object.assign(front, {
    address: `127.0.0.1:${server.address().port}`,
    restart: (next) => (server.setSecureContext(next), dropAll()),
  });
}
