import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect } from 'node:tls';
import { ignoreError } from '../../base/errors.js';
import { refusedCertificate } from '../../base/fetch-failure.js';
import { TCP_KEEPALIVE_MS } from '../../base/outbound.js';
import { hostOf, proxyFor, tunnel, type HttpProxy } from '../../base/proxy.js';
import type { HostPort, NodeAddress } from '../address.js';
import { isVouchedFor } from '../network-key.js';

/** A node's certificate was not accepted. The message names the setting to change, and no address. */
export class CertificateRefused extends Error {}

/** `peer` is where the TCP connection for a node's gRPC calls goes: to the proxy, or else to the node. */
export function routeTo({ host, port }: HostPort, useProxy: boolean): { peer: HostPort; proxy?: HttpProxy } {
  const proxy = useProxy ? proxyFor({ scheme: 'grpc', host, port }) : undefined;
  return {
    proxy,
    peer: proxy ? { host: hostOf(proxy.url), port: Number(proxy.url.port || 80) } : { host, port },
  };
}

/**
 * Adds the proxy's tunnel and TLS to a TCP connection, where they are needed. Resolves only once the peer is
 * authenticated, by its network key or else by a certificate authority, so nothing is sent to a stranger.
 */
export async function prepareSocket(
  socket: Socket,
  address: NodeAddress,
  proxy: HttpProxy | undefined,
  signal: AbortSignal,
): Promise<Socket> {
  const { host, tls, networkKey } = address;
  socket.setKeepAlive(true, TCP_KEEPALIVE_MS).on('error', ignoreError);
  if (proxy) await tunnel(proxy, address, signal, socket);
  else if (socket.connecting) await once(socket, 'connect');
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
