import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import type { Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { SimBlock } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import type { SimExecutionNode } from '../execution/execution-node.js';
import { buildSnapshot, type NodeInfo, type SnapshotLayout } from '../identities.js';
import { SimNode, type NodeOptions } from '../nodes/node.js';
import { invalid, Refusal } from '../nodes/refusal.js';
import { BlockView } from './block-view.js';
import {
  atStatus,
  ResultView,
  STATUS_ORDER,
  type ResultMode,
  type TransactionResult,
} from './result-view.js';

export type AccessNodeOptions = NodeOptions & Partial<Pick<AccessNodeCore, Setting>>;

type Setting = Software | 'restPort' | 'nodeRootHeight' | 'sealedHeight' | Results | Timeout;
type Results = 'mode' | 'indexedHeight' | 'storesMessages' | 'hasStored' | 'historicalNodes';
type Software = 'subscriptions' | 'receipts' | 'snapshotLayout';
type Timeout = 'stallTimeoutMs' | 'pingIntervalMs';

/** The rest of the network, as an Access node sees it. */
export interface RestOfNetwork {
  readonly chain: SimChain;
  readonly executionNodes: readonly SimExecutionNode[];
  readonly nodeInfos: () => NodeInfo[];
}

/** An Access node's settings and answers, in no API's format. `SimAccessNode` adds the APIs. */
export abstract class AccessNodeCore extends SimNode {
  /** Port 0 takes a free one. */
  restPort = 0;
  /** The block that this node was started from, if that is above the spork's root. */
  nodeRootHeight?: number;
  /** Without an Execution node, `execution-nodes-only` has no results, and `local` says `failed`. */
  mode: ResultMode = 'execution-nodes-only';
  /** Makes the index of a local mode lag: it has no block above this height. */
  indexedHeight = Infinity;
  /** As `--store-tx-result-error-messages`. Only a local mode reads what is stored. */
  storesMessages = false;
  /** Whether the node's own store has the messages of the block at a height. */
  hasStored: (height: number) => boolean = () => true;
  /** As `--historical-access-addr`: they are asked in this order for a transaction that the node does not know. */
  historicalNodes: readonly AccessNodeCore[] = [];
  /** False makes the subscription calls `UNIMPLEMENTED`. */
  subscriptions = true;
  /** False makes the receipt calls `UNIMPLEMENTED`. */
  receipts = true;
  snapshotLayout: SnapshotLayout = 'C';
  /** How often `/v1/ws` pings a socket. */
  pingIntervalMs = 9000;

  #wakeCount = 0;
  #sealedHeight: (() => number) | undefined;

  constructor(
    id: Id,
    private readonly network: RestOfNetwork,
    options: AccessNodeOptions,
  ) {
    super(id, network.chain);
    this.configure(options);
    this.chain.events.on('progress', () => this.#wakeCount++);
  }

  /** The address of the REST API and of `/v1/ws`. */
  get restUrl(): string {
    return `http://${this.host}:${this.restPort}`;
  }

  get rootHeight(): number {
    return Math.max(this.nodeRootHeight ?? 0, this.spork.rootHeight);
  }

  /** Makes the node lag: it has no block above this height. It is asked once for each call, and when a stream wakes. */
  get sealedHeight(): (() => number) | undefined {
    return this.#sealedHeight;
  }

  set sealedHeight(reached: (() => number) | undefined) {
    this.#sealedHeight = reached;
    this.chain.events.emit('progress');
  }

  /** Take one view for each call, so that all of its answer comes from the same moment. */
  viewBlocks(): BlockView {
    return new BlockView(this.chain, this.rootHeight, this.#sealedHeight?.(), this.spork);
  }

  viewResults(): ResultView {
    return new ResultView(this.viewBlocks(), this.network.executionNodes, this.mode, this);
  }

  snapshot(): object {
    const { id: sporkId, rootHeight, endHeight } = this.spork;
    const sealedHeight = Math.min(this.chain.sealedHeight, endHeight);
    const context = { chainId: this.chain.chainId, sporkId, rootHeight, sealedHeight };
    return buildSnapshot(this.snapshotLayout, this.network.nodeInfos(), context);
  }

  /** Every block from `startHeight` on, once it is sealed or finalized, until the node moves to another spork. */
  async *follow(startHeight: number, sealed: boolean, signal: AbortSignal): AsyncGenerator<SimBlock> {
    const { chain } = this;
    const sporkId = this.spork.id;
    let view = this.viewBlocks();
    let wakesSeen = this.#wakeCount;
    if (startHeight < view.rootHeight)
      throw invalid(`start height must be greater than or equal to the root height ${view.rootHeight}`);
    // A stream does not wait for its first block to be finalized.
    view.byHeight(startHeight);
    for (let height = startHeight; ;) {
      const block = chain.block(height);
      if (block && block.sporkId !== sporkId && this.spork.id !== sporkId)
        throw new Refusal(status.UNAVAILABLE, 'the node is shutting down');
      if (block && height <= (sealed ? view.sealedHeight : view.finalizedHeight)) {
        yield block;
        height++;
        continue;
      }
      // The chain may have moved while the reader was being served.
      if (wakesSeen === this.#wakeCount) await once(this.chain.events, 'progress', { signal });
      wakesSeen = this.#wakeCount;
      view = this.viewBlocks();
    }
  }

  /** Each status of a transaction from Pending to Sealed, those that it has already passed included. */
  async *followTransaction(id: Id, signal: AbortSignal): AsyncGenerator<TransactionResult> {
    for (const name of STATUS_ORDER) {
      const awaited = TransactionStatus[name];
      let result = this.viewResults().ofTransaction(id);
      while (name !== 'pending' && result.status < awaited) {
        await once(this.chain.events, 'progress', { signal });
        result = this.viewResults().ofTransaction(id);
      }
      yield atStatus({ ...result, transactionId: id }, awaited);
    }
  }
}
