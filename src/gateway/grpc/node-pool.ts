import { sharedAbortController } from '../../base/abort.js';
import { formatAddress, type NodeAddress } from '../../nodes/address.js';
import { NodeKey } from '../node-key.js';
import type { GatewayOptions } from '../options.js';
import { Reachability } from '../reachability.js';
import { NodeConnection } from './node-connection.js';

const MAX_CONNECTIONS = 64;

/**
 * The connections to the Access node, dialled on demand. There is one, unless it has no room:
 * some callers' subscriptions must not keep everyone else waiting.
 */
export class NodePool {
  private connections: NodeConnection[] = [];
  private readonly closing = sharedAbortController();
  private readonly key: NodeKey | undefined;
  private readonly reachability: Reachability;
  private dialling: Promise<void> | undefined;

  constructor(
    private readonly address: NodeAddress,
    private readonly options: GatewayOptions,
  ) {
    this.key = NodeKey.of(options.accessHeaders, options.context.logger);
    this.reachability = new Reachability(formatAddress(address), options.context);
  }

  /** Calls either `use` or `unreachable`, at once if a connection has room. `use` should make its call at once. */
  withConnection(use: (connection: NodeConnection) => void, unreachable: () => void): void {
    const connection = this.connections.find((each) => each.takesCalls && each.hasRoom) ?? this.lastResort();
    if (connection) return use(connection);
    if (this.closing.signal.aborted) return unreachable();
    this.dialling ??= this.dial().finally(() => (this.dialling = undefined));
    this.dialling.then(() => this.withConnection(use, unreachable), unreachable);
  }

  close(): void {
    this.connections = [];
    this.closing.abort();
  }

  /** Once no more connections may be dialled, gives the least busy one. */
  private lastResort(): NodeConnection | undefined {
    this.connections = this.connections.filter(({ takesCalls }) => takesCalls);
    if (this.connections.length < MAX_CONNECTIONS) return undefined;
    return this.connections.reduce((least, each) => (each.openCalls < least.openCalls ? each : least));
  }

  private async dial(): Promise<void> {
    try {
      const connection = await NodeConnection.open(this.address, this.options, this.key, this.closing.signal);
      if (!connection.takesCalls) throw new Error('the node is going away');
      this.connections.push(connection);
      this.reachability.reached();
    } catch (error) {
      this.reachability.failed(error);
      throw error;
    }
  }
}
