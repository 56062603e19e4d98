import type { AccessNodeOptions } from './access/access-core.js';
import { SimAccessNode } from './access/access-node.js';
import type { SimChain } from './chain/chain.js';
import { SimExecutionNode, type ExecutionNodeOptions } from './execution/execution-node.js';
import { nodeInfo, type NodeInfo, type Role } from './identities.js';
import type { SimNode } from './nodes/node.js';
import { deriveId } from './random.js';

export interface SporkNodesOptions {
  /** How many, or the options of each. */
  readonly executionNodes?: number | readonly ExecutionNodeOptions[];
  readonly access?: AccessNodeOptions;
}

/** An Access node and its Execution nodes. */
export class SporkNodes {
  readonly executionNodes: SimExecutionNode[];
  readonly access: SimAccessNode;

  constructor(
    private readonly chain: SimChain,
    { executionNodes = 2, access = {} }: SporkNodesOptions,
    executionDefaults: ExecutionNodeOptions = {},
  ) {
    const eachNode =
      typeof executionNodes === 'number'
        ? Array.from({ length: executionNodes }, () => ({}))
        : executionNodes;
    this.executionNodes = eachNode.map(
      (options, position) =>
        new SimExecutionNode(deriveId(chain.seed, 'execution', position), chain, {
          ...executionDefaults,
          ...options,
        }),
    );
    this.access = new SimAccessNode(
      deriveId(chain.seed, 'access'),
      { chain, executionNodes: this.executionNodes, nodeInfos: () => this.nodeInfos() },
      access,
    );
  }

  get rootHeight(): number {
    return this.access.spork.rootHeight;
  }

  get endHeight(): number {
    return this.access.spork.endHeight;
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

  async start(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.start()));
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop()));
  }
}
