import type { AccessNodeOptions } from './access/access-core.js';
import { SimAccessNode } from './access/access-node.js';
import { SimChain, type ChainOptions } from './chain/chain.js';
import { SimExecutionNode, type ExecutionNodeOptions } from './execution/execution-node.js';
import { nodeInfo, type NodeInfo, type Role } from './identities.js';
import type { SimNode } from './nodes/node.js';
import { deriveId } from './random.js';

export interface DevnetOptions extends ChainOptions {
  /** How many, or the options of each. */
  readonly executionNodes?: number | readonly ExecutionNodeOptions[];
  readonly access?: AccessNodeOptions;
}

export class Devnet {
  readonly chain: SimChain;
  readonly executionNodes: SimExecutionNode[];
  readonly access: SimAccessNode;

  constructor({ executionNodes = 2, access = {}, ...chainOptions }: DevnetOptions) {
    const chain = new SimChain(chainOptions);
    const eachNode =
      typeof executionNodes === 'number'
        ? Array.from({ length: executionNodes }, () => ({}))
        : executionNodes;
    this.chain = chain;
    this.executionNodes = eachNode.map(
      (options, position) =>
        new SimExecutionNode(deriveId(chain.seed, 'execution', position), chain, options),
    );
    this.access = new SimAccessNode(
      deriveId(chain.seed, 'access'),
      { chain, executionNodes: this.executionNodes, nodeInfos: () => this.nodeInfos() },
      access,
    );
  }

  get nodes(): SimNode[] {
    return [...this.executionNodes, this.access];
  }

  /** Every Execution node as `id@host:port`, joined by commas. */
  get executionNodesFlag(): string {
    return this.executionNodes.map(({ id, address }) => `${id}@${address}`).join(',');
  }

  /** The content of a `node-infos.pub.json`. Roles that are not simulated get names that never resolve. */
  nodeInfos(): NodeInfo[] {
    const absent = (role: Role): NodeInfo =>
      nodeInfo(role, deriveId(this.chain.seed, role), `${role}.devnet.invalid`);
    return [
      absent('collection'),
      absent('consensus'),
      ...this.executionNodes.map(({ id, host }) => nodeInfo('execution', id, host)),
      absent('verification'),
      nodeInfo('access', this.access.id, this.access.host),
    ];
  }

  /** Leaves no socket or timer behind. Closing twice is harmless. */
  async close(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop()));
  }
}

/** Generates a chain and starts its nodes on loopback. */
export async function startDevnet(options: DevnetOptions = {}): Promise<Devnet> {
  const net = new Devnet(options);
  try {
    await Promise.all(net.nodes.map((node) => node.start()));
  } catch (error) {
    await net.close();
    throw error;
  }
  return net;
}
