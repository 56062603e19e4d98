import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { EMULATOR_CHAIN_ID } from '../../model/chains.js';
import { idToBytes } from '../../model/id-bytes.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import { SimAccessNode } from '../access/access-node.js';
import { atStatus, ResultView, STATUS_ORDER, type TransactionResult } from '../access/result-view.js';
import type { SimBlock, SimTransaction } from '../chain/block.js';
import { SimChain, type ChainOptions } from '../chain/chain.js';
import { executionDataApi } from '../execution-data/execution-data-node.js';
import { SimExecutionNode } from '../execution/execution-node.js';
import type { GrpcApi, NodeOptions } from '../nodes/node.js';
import { Refusal } from '../nodes/refusal.js';
import { deriveId } from '../random.js';
import { withBorrowedHeaders, withGenesisOf, type Fork } from './borrowed-headers.js';

export type EmulatorOptions = NodeOptions &
  Pick<ChainOptions, 'seed' | 'blocks' | 'failureRate'> & {
    restPort?: number;
    /** As `--chain-id`, but with the whole id. */
    chainId?: string;
    /** Its own blocks follow this one of a public network, whose chain it names. */
    fork?: Fork;
  };

/** The real emulator panics on these. */
const FATAL_METHODS = ['GetExecutionResultForBlockID', 'GetExecutionResultByID'];

/** The emulator runs transactions itself, so its executor is always there and has no port. */
class BuiltInExecutor extends SimExecutionNode {
  override get running(): boolean {
    return true;
  }
}

/** Where the emulator's results differ from an Access node's. */
class EmulatorResults extends ResultView {
  constructor(private readonly emulator: SimEmulator) {
    super(emulator.viewBlocks(), [emulator.executor], 'execution-nodes-only');
  }

  override executorIds(): Id[] {
    return [];
  }

  override ofBlock(blockId: Id): TransactionResult[] {
    this.#requireExecuted(blockId);
    return super.ofBlock(blockId).map((result) => ({ ...result, computationUsed: 0 }));
  }

  override transactionsOf(blockId: Id): readonly SimTransaction[] {
    this.#requireExecuted(blockId);
    return super.transactionsOf(blockId);
  }

  /** It ignores the block that the caller names. */
  override ofTransaction(id: Id): TransactionResult {
    const result = { ...super.ofTransaction(id), computationUsed: 0 };
    const isPending = result.status === TransactionStatus.unknown && this.emulator.pendingIds.has(id);
    return isPending ? { ...result, status: TransactionStatus.pending } : result;
  }

  /** The emulator has no transactions for the block that it started from, and reports that like an unknown block. */
  #requireExecuted(blockId: Id): void {
    const { chain } = this.emulator;
    if ((chain.block(blockId)?.height ?? 0) <= chain.rootHeight)
      throw new Refusal(status.INTERNAL, `failed to get the transactions of block ${blockId}`);
  }
}

/** Flow's emulator: one process that is a whole network, and that can take its blocks back. */
export class SimEmulator extends SimAccessNode {
  /** Transactions that were sent and are in no block yet. */
  readonly pendingIds = new Set<Id>();
  readonly executor = new BuiltInExecutor(this.id, this.chain);
  readonly #namedChainId: string;
  readonly #fork: Fork | undefined;

  constructor({ seed, blocks = 0, failureRate, chainId, fork, ...options }: EmulatorOptions) {
    const rootHeight = fork?.height ?? 0;
    const chain = new SimChain({ seed, blocks, failureRate, chainId: EMULATOR_CHAIN_ID, rootHeight });
    super(deriveId(chain.seed, 'emulator'), { chain, executionNodes: [], nodeInfos: () => [] }, options);
    this.#namedChainId = fork?.chain.chainId ?? chainId ?? EMULATOR_CHAIN_ID;
    this.#fork = fork;
  }

  /** Drops the blocks above `height`. Connections and streams stay open, and are told nothing. */
  rollBack(height: number): void {
    this.pendingIds.clear();
    this.chain.rollBack(height);
  }

  /** Stops, and listens on the same ports with only the block that it started from, and then `blocks` generated ones. */
  async restart({ blocks = 0, sameGenesis = true } = {}): Promise<void> {
    await this.stop();
    this.rollBack(sameGenesis ? this.chain.rootHeight : -1);
    this.chain.sealMany(blocks);
    await this.start();
  }

  override viewResults(): ResultView {
    return new EmulatorResults(this);
  }

  /** Unlike an Access node, it waits for a first block above the head. */
  override async *follow(
    startHeight: number,
    sealed: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<SimBlock> {
    while (this.chain.sealedHeight < startHeight) await once(this.chain.events, 'progress', { signal });
    yield* super.follow(startHeight, sealed, signal);
  }

  /** It waits for nothing, calls even an unknown transaction sealed, and leaves the status code out. */
  // eslint-disable-next-line @typescript-eslint/require-await -- the method that it overrides does wait
  override async *followTransaction(id: Id): AsyncGenerator<TransactionResult> {
    const result = { ...this.viewResults().ofTransaction(id), transactionId: id, statusCode: 0 };
    for (const name of STATUS_ORDER) yield atStatus(result, TransactionStatus[name]);
  }

  /** Execution data is served on the same port, without system and scheduled transactions. */
  protected override grpcApi(): GrpcApi {
    const access = super.grpcApi();
    const data = executionDataApi(this.chain, ({ transactions }) =>
      transactions.filter(({ collectionId }) => collectionId !== undefined),
    );
    const service = { ...access.service, ...data.service };
    const methods: Record<string, GrpcApi['methods'][string]> = {
      ...(this.#fork
        ? withBorrowedHeaders(this.#fork, this.chain, access.methods)
        : withGenesisOf(this.#namedChainId, access.methods)),
      ...data.methods,
      GetNetworkParameters: () => ({ chain_id: this.#namedChainId }),
      GetNodeVersionInfo: () => ({ info: { spork_id: idToBytes(ZERO_ID) } }),
      GetLatestProtocolStateSnapshot: () => ({}),
    };
    for (const name of FATAL_METHODS) {
      // proto/ lacks these methods. Neither their requests nor their replies matter, so Ping's do.
      Object.assign(service, { [name]: { ...service.Ping, path: `/flow.access.AccessAPI/${name}` } });
      methods[name] = () => {
        void this.stop();
        throw new Refusal(status.UNAVAILABLE, 'the emulator has panicked');
      };
    }
    return { ...access, service, methods };
  }
}

/** Starts a simulated emulator on loopback. It makes no block until its chain is told to `seal` one. */
export async function startEmulator(options: EmulatorOptions = {}): Promise<SimEmulator> {
  const emulator = new SimEmulator(options);
  await emulator.start();
  return emulator;
}
