import type { Socket } from 'node:net';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';
import type { NodeAddress } from './address.js';
import { secureSocket } from './secure-socket.js';

/**
 * Secures the sockets of one channel, and remembers them. grpc-js never closes a socket whose peer has
 * stayed silent since accepting it, so each new channel to such a peer would leak one.
 */
export class NodeCredentials extends ChannelCredentials {
  private readonly sockets = new Set<Socket>();
  private isFinished = false;

  constructor(private readonly address: NodeAddress) {
    super();
  }

  destroySockets(): void {
    this.isFinished = true;
    for (const socket of this.sockets) socket.destroy();
  }

  _isSecure(): boolean {
    return this.address.tls;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    const callCredentials = CallCredentials.createEmpty();
    return {
      connect: async (socket) => {
        if (this.isFinished) throw new Error('the channel is closed');
        this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
        return { socket: await secureSocket(socket, this.address), secure: this.address.tls };
      },
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => callCredentials,
      destroy: () => undefined,
    };
  }
}
