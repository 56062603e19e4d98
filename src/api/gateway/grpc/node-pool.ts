import type { Socket } from 'node:net';
import type { Context } from '../../../base/context.js';
import { formatAddress, type NodeAddress } from '../../../flow/address.js';
import { Reachability } from '../reachability.js';
import { NodeConnection } from './node-connection.js';

const MAX_CONNECTIONS = 64;

/**
 * The connections to the Access node, dialled on demand. There is one, unless it has no room:
 * some callers' subscriptions must not keep everyone else waiting.
 */
export class NodePool {
  private connections: NodeConnection[] = [];
  private readonly sockets = new Set<Socket>();
  private readonly reachability: Reachability;
  private dialling: Promise<void> | undefined;
  private isClosed = false;

  constructor(
    private readonly address: NodeAddress,
    private readonly context: Context,
  ) {
    this.reachability = new Reachability(formatAddress(address), context);
  }

  /** Calls one of the two, and at once if a connection has room. `use` must make its call before it returns. */
  withConnection(use: (connection: NodeConnection) => void, unreachable: () => void): void {
    const connection = this.connections.find((each) => each.takesCalls && each.hasRoom) ?? this.lastResort();
    if (connection) return use(connection);
    if (this.isClosed) return unreachable();
    this.dialling ??= this.dial().finally(() => (this.dialling = undefined));
    this.dialling.then(() => this.withConnection(use, unreachable), unreachable);
  }

  close(): void {
    this.isClosed = true;
    this.connections = [];
    for (const socket of this.sockets) socket.destroy();
  }

  private lastResort(): NodeConnection | undefined {
    this.connections = this.connections.filter(({ takesCalls }) => takesCalls);
    if (this.connections.length < MAX_CONNECTIONS) return undefined;
    return this.connections.reduce((least, each) => (each.openCalls < least.openCalls ? each : least));
  }

  private async dial(): Promise<void> {
    try {
      const connection = await NodeConnection.open(this.address, this.sockets, this.context.clock);
      if (!connection.takesCalls) throw new Error('the node is going away');
      this.connections.push(connection);
      this.reachability.reached();
    } catch (error) {
      this.reachability.failed(error);
      throw error;
    }
  }
}
