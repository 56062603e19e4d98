import { EventEmitter, once } from 'node:events';
import { status } from '@grpc/grpc-js';
import type { Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { SimBlock } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import type { SimExecutionNode } from '../execution/execution-node.js';
import { buildSnapshot, type NodeInfo, type SnapshotLayout } from '../identities.js';
import { SimNode, type NodeOptions } from '../nodes/node.js';
import { Refusal } from '../nodes/refusal.js';
import { BlockView } from './block-view.js';
import { ERAS, type Era, type EraFeatures } from './eras.js';
import {
  atStatus,
  ResultView,
  STATUS_ORDER,
  type ResultMode,
  type TransactionResult,
} from './result-view.js';

export interface AccessNodeOptions extends NodeOptions {
  /** The block that this node was started from. By default, and at the least, the spork's root. */
  readonly nodeRootHeight?: number;
  /** Without an Execution node, `execution-nodes-only` (the default) has no results, and `local` says `failed`. */
  readonly mode?: ResultMode;
  /** False makes the subscription calls `UNIMPLEMENTED`. */
  readonly subscriptions?: boolean;
  /** False makes the receipt calls `UNIMPLEMENTED`. */
  readonly receipts?: boolean;
  readonly snapshotLayout?: SnapshotLayout;
  readonly era?: Era;
  /** Asked once for each call, and whenever a stream wakes: the node has no block above this height. */
  readonly sealedHeight?: () => number;
  /** Streams beyond this number get `RESOURCE_EXHAUSTED`. */
  readonly maxStreams?: number;
  /** How long a subscriber may leave its stream unread. */
  readonly stallTimeoutMs?: number;
  /** How often `/v1/ws` pings a socket. */
  readonly pingIntervalMs?: number;
  /** By default a free one. */
  readonly restPort?: number;
}

/** The rest of the network, as an Access node sees it. */
export interface RestOfNetwork {
  readonly chain: SimChain;
  readonly executionNodes: readonly SimExecutionNode[];
  readonly nodeInfos: () => NodeInfo[];
}

/** An Access node's settings and answers, in no API's format. `SimAccessNode` adds the APIs. */
export abstract class AccessNodeCore extends SimNode {
  mode: ResultMode;
  subscriptions: boolean;
  receipts: boolean;
  snapshotLayout: SnapshotLayout;
  era: Era;
  maxStreams: number;
  stallTimeoutMs: number;
  pingIntervalMs: number;
  protected readonly network: RestOfNetwork;
  readonly #progress = new EventEmitter().setMaxListeners(0);
  #wakeCount = 0;
  protected restPort: number;
  #ownRootHeight: number | undefined;
  #sealedHeight: (() => number) | undefined;

  constructor(id: Id, network: RestOfNetwork, options: AccessNodeOptions) {
    super(id, options);
    this.network = network;
    this.restPort = options.restPort ?? 0;
    this.#ownRootHeight = options.nodeRootHeight;
    this.#sealedHeight = options.sealedHeight;
    this.mode = options.mode ?? 'execution-nodes-only';
    this.subscriptions = options.subscriptions ?? true;
    this.receipts = options.receipts ?? true;
    this.snapshotLayout = options.snapshotLayout ?? 'C';
    this.era = options.era ?? 'current';
    this.maxStreams = options.maxStreams ?? 1000;
    this.stallTimeoutMs = options.stallTimeoutMs ?? 30_000;
    this.pingIntervalMs = options.pingIntervalMs ?? 9000;
    network.chain.onProgress(() => this.#wakeStreams());
  }

  /** The address of the REST API and of `/v1/ws`. */
  get restUrl(): string {
    return `http://${this.host}:${this.restPort}`;
  }

  get nodeRootHeight(): number {
    return Math.max(this.#ownRootHeight ?? 0, this.network.chain.rootHeight);
  }

  set nodeRootHeight(height: number | undefined) {
    this.#ownRootHeight = height;
  }

  get sealedHeight(): (() => number) | undefined {
    return this.#sealedHeight;
  }

  set sealedHeight(reached: (() => number) | undefined) {
    this.#sealedHeight = reached;
    this.#wakeStreams();
  }

  /** What the era offers, less what is switched off. */
  get features(): EraFeatures {
    const era = ERAS[this.era];
    return {
      ...era,
      subscriptions: era.subscriptions && this.subscriptions,
      receipts: era.receipts && this.receipts,
    };
  }

  get openSubscriptions(): number {
    return this.openStreams.size;
  }

  /** Ends every open stream with UNAVAILABLE, silent ones too. */
  dropSubscriptions(): void {
    const refusal = new Refusal(status.UNAVAILABLE, 'the stream was dropped');
    for (const { controller } of this.openStreams) controller.abort(refusal);
  }

  /** Take one view for each call, so that all of its answer comes from the same moment. */
  viewBlocks(): BlockView {
    return new BlockView(this.network.chain, this.nodeRootHeight, this.#sealedHeight?.());
  }

  viewResults(): ResultView {
    return new ResultView(this.viewBlocks(), this.network.executionNodes, this.mode);
  }

  snapshot(): object {
    return buildSnapshot(this.snapshotLayout, this.network.nodeInfos(), this.network.chain);
  }

  /** Every block from `startHeight` on, once it is sealed or finalized, until the spork ends. */
  async *follow(startHeight: number, sealed: boolean, signal: AbortSignal): AsyncGenerator<SimBlock> {
    const { chain } = this.network;
    const { sporkId } = chain;
    let view = this.viewBlocks();
    let wakesSeen = this.#wakeCount;
    this.#admitStream(view, startHeight);
    for (let height = startHeight; ;) {
      const block = chain.block(height);
      if (block && block.sporkId !== sporkId)
        throw new Refusal(status.UNAVAILABLE, 'the node is shutting down');
      if (block && height <= (sealed ? view.sealedHeight : view.finalizedHeight)) {
        yield block;
        height++;
        continue;
      }
      // The chain may have moved while the reader was being served.
      if (wakesSeen === this.#wakeCount) await once(this.#progress, 'progress', { signal });
      wakesSeen = this.#wakeCount;
      view = this.viewBlocks();
    }
  }

  /** Each status of a transaction from Pending to Sealed, those that it has already passed included. */
  async *followTransaction(id: Id, signal: AbortSignal): AsyncGenerator<TransactionResult> {
    for (const name of STATUS_ORDER) {
      const awaited = TransactionStatus[name];
      let result = this.viewResults().ofTransaction(id, undefined);
      while (name !== 'pending' && result.status < awaited) {
        await once(this.#progress, 'progress', { signal });
        result = this.viewResults().ofTransaction(id, undefined);
      }
      yield atStatus({ ...result, transactionId: id }, awaited);
    }
  }

  #wakeStreams(): void {
    this.#wakeCount++;
    this.#progress.emit('progress');
  }

  #admitStream(view: BlockView, startHeight: number): void {
    if (this.openStreams.size > this.maxStreams) {
      throw new Refusal(status.RESOURCE_EXHAUSTED, 'maximum number of streams reached');
    }
    if (startHeight < view.rootHeight) {
      throw new Refusal(
        status.INVALID_ARGUMENT,
        `start height must be greater than or equal to the root height ${view.rootHeight}`,
      );
    }
    // A stream does not wait for its first block to be finalized.
    view.byHeight(startHeight);
  }
}
