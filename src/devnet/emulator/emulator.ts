import { EventEmitter, once } from 'node:events';
import { EMULATOR_CHAIN_ID } from '../../model/chains.js';
import type { Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { AccessNodeOptions } from '../access/access-core.js';
import { SimAccessNode } from '../access/access-node.js';
import { atStatus, STATUS_ORDER, type ResultView, type TransactionResult } from '../access/result-view.js';
import type { SimBlock } from '../chain/block.js';
import { SimChain, type ChainOptions } from '../chain/chain.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import type { NodeOptions } from '../nodes/node.js';
import { deriveId } from '../random.js';
import { emulatorApi } from './emulator-grpc.js';
import { BuiltInExecutor, EmulatorResults } from './emulator-results.js';

export type EmulatorOptions = NodeOptions &
  Pick<AccessNodeOptions, 'restPort'> &
  Pick<ChainOptions, 'seed' | 'blocks' | 'failureRate'>;

/** Flow's emulator: one process that is a whole network, and that can take its blocks back. */
export class SimEmulator extends SimAccessNode {
  readonly chain: SimChain;
  /** Transactions that were sent and are in no block yet. */
  readonly pendingIds = new Set<Id>();
  readonly #executor: BuiltInExecutor;
  readonly #progress = new EventEmitter().setMaxListeners(0);

  constructor({ seed, blocks = 0, failureRate, ...options }: EmulatorOptions) {
    const chain = new SimChain({ seed, blocks, failureRate, chainId: EMULATOR_CHAIN_ID, rootHeight: 0 });
    super(deriveId(chain.seed, 'emulator'), { chain, executionNodes: [], nodeInfos: () => [] }, options);
    this.chain = chain;
    this.#executor = new BuiltInExecutor(this.id, chain, {});
    chain.onProgress(() => this.#progress.emit('progress'));
  }

  /** Drops the blocks above `height`. Connections and streams stay open, and are told nothing. */
  rollBack(height: number): void {
    this.pendingIds.clear();
    this.chain.rollBack(height);
  }

  /** Stops, and listens on the same ports with only a genesis block, and then `blocks` generated ones. */
  async restart({
    blocks = 0,
    sameGenesis = true,
  }: { blocks?: number; sameGenesis?: boolean } = {}): Promise<void> {
    await this.stop();
    this.rollBack(sameGenesis ? 0 : -1);
    this.chain.sealMany(blocks);
    await this.start();
  }

  override viewResults(): ResultView {
    return new EmulatorResults(this.viewBlocks(), this.#executor, this.pendingIds);
  }

  /** Unlike an Access node, it waits for a first block above the head. */
  override async *follow(
    startHeight: number,
    sealed: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<SimBlock> {
    while (this.chain.sealedHeight < startHeight) await once(this.#progress, 'progress', { signal });
    yield* super.follow(startHeight, sealed, signal);
  }

  /** It waits for nothing, calls even an unknown transaction sealed, and leaves the status code out. */
  // eslint-disable-next-line @typescript-eslint/require-await -- the method that it overrides does wait
  override async *followTransaction(id: Id): AsyncGenerator<TransactionResult> {
    const result = { ...this.viewResults().ofTransaction(id, undefined), transactionId: id, statusCode: 0 };
    for (const name of STATUS_ORDER) yield atStatus(result, TransactionStatus[name]);
  }

  protected override grpcApi(): GrpcApi {
    return emulatorApi(super.grpcApi(), this.chain, () => void this.stop());
  }
}

/** Starts a simulated emulator on loopback. It makes no block until its chain is told to `seal` one. */
export async function startEmulator(options: EmulatorOptions = {}): Promise<SimEmulator> {
  const emulator = new SimEmulator(options);
  await emulator.start();
  return emulator;
}
