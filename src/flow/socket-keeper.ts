import type { Socket } from 'node:net';
import { ChannelCredentials, type experimental } from '@grpc/grpc-js';

/**
 * Credentials that remember the sockets of one channel. grpc-js never closes a socket whose peer has
 * stayed silent since accepting it, so each new channel to such a peer would leak one.
 */
export class SocketKeeper extends ChannelCredentials {
  private readonly sockets = new Set<Socket>();
  private isFinished = false;

  constructor(private readonly security: ChannelCredentials) {
    super();
  }

  destroySockets(): void {
    this.isFinished = true;
    for (const socket of this.sockets) socket.destroy();
  }

  _isSecure(): boolean {
    return this.security._isSecure();
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(
    ...args: Parameters<ChannelCredentials['_createSecureConnector']>
  ): experimental.SecureConnector {
    const connector = this.security._createSecureConnector(...args);
    return {
      connect: (socket) => {
        if (this.isFinished) return Promise.reject(new Error('the channel is closed'));
        this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
        return connector.connect(socket);
      },
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      destroy: () => connector.destroy(),
    };
  }
}
