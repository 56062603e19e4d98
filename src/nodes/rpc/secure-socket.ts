import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { refusedCertificate } from '../../base/fetch-failure.js';
import type { NodeAddress } from '../address.js';
import { isVouchedFor } from '../network-key.js';

/** A node's certificate was not accepted. The message names the setting to change, and no address. */
export class CertificateRefused extends Error {}

/**
 * Adds to a TCP connection the TLS that the address asks for, if any. Resolves only once the peer is
 * authenticated, by its network key or else by a certificate authority, so nothing is sent to a stranger.
 */
export async function secureSocket(socket: Socket, { host, tls, networkKey }: NodeAddress): Promise<Socket> {
  if (!tls) return socket;
  const secured = connect({
    socket,
    host,
    servername: isIP(host) ? undefined : host,
    ALPNProtocols: ['h2'],
    // No authority knows a node's own certificate. It is checked below, on this very connection.
    rejectUnauthorized: !networkKey,
    minVersion: networkKey ? 'TLSv1.3' : undefined,
  });
  const closed = new AbortController();
  secured.once('close', () => closed.abort());
  try {
    await once(secured, 'secureConnect', { signal: closed.signal });
    const certificate = networkKey && secured.getPeerX509Certificate();
    if (networkKey && !(certificate && isVouchedFor(certificate, networkKey))) {
      throw new CertificateRefused(
        "the node's certificate is not signed by --access-node-key; check the key and the port",
      );
    }
    return secured;
  } catch (error) {
    secured.destroy();
    const refusal = refusedCertificate(error);
    if (!refusal) throw error;
    const ownPort = /SELF_SIGNED/.test(refusal)
      ? ", or for a node's own TLS port give --access-node-key"
      : '';
    throw new CertificateRefused(refusal + ownPort, { cause: error });
  }
}
