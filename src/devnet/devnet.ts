import { parseHeight } from '../model/ids.js';
import type { SimAccessNode } from './access/access-node.js';
import { DEFAULT_BLOCKS, SimChain, type ChainOptions } from './chain/chain.js';
import type { BlockSpec } from './chain/specs.js';
import type { SimExecutionNode } from './execution/execution-node.js';
import type { NodeInfo } from './identities.js';
import { isBefore } from './nodes/eras.js';
import type { SimNode } from './nodes/node.js';
import { SporkNodes, type SporkNodesOptions } from './spork-nodes.js';

export interface PastSporkOptions extends SporkNodesOptions {
  /** How many blocks to generate after the spork's root, or the content of each. */
  readonly blocks?: number | readonly BlockSpec[];
}

export interface DevnetOptions extends ChainOptions, SporkNodesOptions {
  /** Oldest first. `rootHeight` is then that of the oldest, and the other options are the live spork's. */
  readonly pastSporks?: readonly PastSporkOptions[];
}

/** A chain and its nodes. Unless it says otherwise, a member is about the live spork. */
export class Devnet {
  readonly chain: SimChain;
  /** Oldest first. */
  readonly pastSporks: SporkNodes[] = [];
  #live: SporkNodes;

  constructor({ pastSporks = [], blocks = DEFAULT_BLOCKS, ...options }: DevnetOptions) {
    const contents = pastSporks.map(({ blocks: given = DEFAULT_BLOCKS }) =>
      typeof given === 'number' ? Array.from({ length: given }, () => undefined) : given,
    );
    const count = parseHeight(blocks, 'blocks');
    const chain = new SimChain({ ...options, blocks: 0 }, contents.flat().length + contents.length + count);
    this.chain = chain;
    pastSporks.forEach((past, position) => {
      const era = past.access?.era ?? 'current';
      // No call of the oldest Access nodes reaches a system transaction.
      chain.hasSystemFailures = !isBefore(era, 'mainnet17');
      for (const spec of contents[position] ?? []) chain.seal(spec);
      this.#leaveBehind(new SporkNodes(chain, past, { era }));
    });
    chain.hasSystemFailures = true;
    chain.sealMany(count);
    this.#live = new SporkNodes(chain, options);
  }

  get access(): SimAccessNode {
    return this.#live.access;
  }

  get executionNodes(): SimExecutionNode[] {
    return this.#live.executionNodes;
  }

  /** The nodes of every spork. */
  get nodes(): SimNode[] {
    return [...this.pastSporks, this.#live].flatMap(({ nodes }) => nodes);
  }

  get executionNodesFlag(): string {
    return this.#live.executionNodesFlag;
  }

  /** The Access nodes of past sporks as `host:port`, oldest first, joined by commas. */
  get historicalAccessFlag(): string {
    return this.pastSporks.map(({ access }) => access.address).join(',');
  }

  nodeInfos(): NodeInfo[] {
    return this.#live.nodeInfos();
  }

  /** Ends the live spork, whose nodes stay where they are as a past one, and starts the next with new nodes. */
  async endSpork(next: SporkNodesOptions = {}): Promise<SporkNodes> {
    const ended = this.#live;
    this.#leaveBehind(ended);
    this.#live = new SporkNodes(this.chain, next);
    await this.#live.start();
    return ended;
  }

  /** Leaves no socket or timer behind. Closing twice is harmless. */
  async close(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop()));
  }

  #leaveBehind(ended: SporkNodes): void {
    const spork = { ...this.chain.liveSpork, endHeight: this.chain.finalizedHeight };
    for (const node of ended.nodes) node.pastSpork = spork;
    this.pastSporks.push(ended);
    this.chain.startSpork();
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
