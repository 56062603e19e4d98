import { idToBytes } from '../../model/id-bytes.js';
import type { Address, Id } from '../../model/ids.js';
import { BlockStatus, flowService } from '../../nodes/rpc/protos.js';
import { accountsOf, NO_ACCOUNT } from '../chain/accounts.js';
import type { SimBlock, SimTransaction } from '../chain/block.js';
import { isBefore, SEMVERS } from '../nodes/eras.js';
import type { GrpcApi, GrpcRequest } from '../nodes/node.js';
import { invalid, requireId } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import type { BlockView } from './block-view.js';
import { resultService } from './result-service.js';
import { sentTransactionId, type TransactionResult } from './result-view.js';

type Methods = GrpcApi['methods'];

const blockId = (bytes: Buffer): Id => requireId(bytes, 'block');
const transactionId = (bytes: Buffer): Id => requireId(bytes, 'transaction');
const ifGiven = (read: typeof blockId, bytes: Buffer): Id | undefined =>
  bytes.length > 0 ? read(bytes) : undefined;

export function encodeHeader(block: SimBlock, chainId: string): object {
  const ms = block.timestamp.getTime();
  const seconds = Math.floor(ms / 1000);
  return {
    id: idToBytes(block.id),
    parent_id: idToBytes(block.parentId),
    height: block.height,
    timestamp: { seconds, nanos: (ms - seconds * 1000) * 1_000_000 },
    chain_id: chainId,
  };
}

function encodeResult(result: TransactionResult): object {
  return {
    status: result.status,
    status_code: result.statusCode,
    error_message: result.errorMessage,
    events: result.events.map(({ type, transactionId, transactionIndex, payload }) => ({
      type,
      transaction_id: idToBytes(transactionId),
      transaction_index: transactionIndex,
      payload,
    })),
    block_id: idToBytes(result.blockId),
    transaction_id: idToBytes(result.transactionId),
    collection_id: idToBytes(result.collectionId),
    block_height: result.blockHeight,
    computation_usage: result.computationUsed,
  };
}

/** Of a transaction's body, only the accounts are simulated. */
function encodeTransaction(transaction: SimTransaction): object {
  const { payer, proposer, authorizers } = accountsOf(transaction);
  const bytesOf = (address: Address): Buffer => Buffer.from(address, 'hex');
  return {
    ...(proposer !== NO_ACCOUNT && { proposal_key: { address: bytesOf(proposer) } }),
    ...(payer !== NO_ACCOUNT && { payer: bytesOf(payer) }),
    authorizers: authorizers.map(bytesOf),
  };
}

function networkMethods(node: AccessNodeCore): Methods {
  const { chain } = node;
  return {
    Ping: () => ({}),
    GetNetworkParameters: () => ({ chain_id: chain.chainId }),
    GetNodeVersionInfo() {
      const { era, spork } = node;
      const roots = { spork_root_block_height: spork.rootHeight, node_root_block_height: node.rootHeight };
      return {
        info: { semver: SEMVERS[era], spork_id: idToBytes(spork.id), ...(era === 'current' && roots) },
      };
    },
    GetLatestProtocolStateSnapshot: () => ({
      serializedSnapshot: Buffer.from(JSON.stringify(node.snapshot())),
    }),
  };
}

function blockMethods(node: AccessNodeCore): Methods {
  const { chainId } = node.chain;

  function headerReply(find: (view: BlockView) => SimBlock): object {
    const view = node.viewBlocks();
    const block = find(view);
    const blockStatus = view.isSealed(block) ? BlockStatus.sealed : BlockStatus.finalized;
    return {
      block: encodeHeader(block, isBefore(node.era, 'mainnet17') ? '' : chainId),
      block_status: isBefore(node.era, 'mainnet23') ? BlockStatus.unknown : blockStatus,
    };
  }

  return {
    GetLatestBlockHeader: (request: GrpcRequest & { is_sealed: boolean }) =>
      headerReply((view) => view.latest(request.is_sealed)),
    GetBlockHeaderByID: ({ id }) => headerReply((view) => view.byId(blockId(id))),
    GetBlockHeaderByHeight: ({ height }) => headerReply((view) => view.byHeight(height)),
    async *SubscribeBlockHeadersFromStartHeight(request: GrpcRequest & { block_status: number }, signal) {
      const sealed = request.block_status === BlockStatus.sealed;
      if (!sealed && request.block_status !== BlockStatus.finalized) throw invalid('block status is unknown');
      for await (const block of node.follow(request.start_block_height, sealed, signal))
        yield { header: encodeHeader(block, chainId) };
    },
    GetBlockByID({ id }) {
      const { height, collections } = node.viewBlocks().byId(blockId(id));
      const guarantees = collections.map((collection) => ({ collection_id: idToBytes(collection.id) }));
      // No votes lead to a spork's root, so its one signature is empty.
      const signatures = [Buffer.alloc(height === node.spork.rootHeight ? 0 : 48, 1)];
      const block = { id, height, collection_guarantees: guarantees, signatures };
      return { ...headerReply((view) => view.byHeight(height)), block };
    },
    GetCollectionByID({ id }) {
      const { transactionIds } = node.viewBlocks().collection(requireId(id, 'collection'));
      return { collection: { id, transaction_ids: transactionIds.map(idToBytes) } };
    },
  };
}

function resultMethods(node: AccessNodeCore): Methods {
  return {
    GetExecutionReceiptsByBlockID({ block_id }) {
      const ids = node.viewResults().executorIds(blockId(block_id));
      return { receipts: ids.map((id) => ({ meta: { executor_id: idToBytes(id) } })) };
    },
    GetTransactionResult: ({ id, block_id }) =>
      encodeResult(node.viewResults().ofTransaction(transactionId(id), ifGiven(blockId, block_id))),
    LegacyGetTransactionResult: ({ id }) => encodeResult(node.viewResults().ofTransaction(transactionId(id))),
    GetTransactionResultByIndex: ({ block_id, index }) =>
      encodeResult(node.viewResults().atIndex(blockId(block_id), index)),
    GetTransactionResultsByBlockID: ({ block_id }) => ({
      transaction_results: node.viewResults().ofBlock(blockId(block_id)).map(encodeResult),
    }),
    GetSystemTransactionResult({ block_id, id }) {
      const results = node.viewResults();
      const { index } = results.blocks.systemTransaction(blockId(block_id), ifGiven(transactionId, id));
      return encodeResult(results.atIndex(blockId(block_id), index));
    },
    GetScheduledTransactionResult: ({ id }) => encodeResult(node.viewResults().ofScheduled(Number(id))),
    async *SendAndSubscribeTransactionStatuses(
      request: GrpcRequest & { transaction?: { script: Buffer } },
      signal,
    ) {
      let index = 0;
      const id = sentTransactionId(request.transaction?.script.toString() ?? '');
      for await (const result of node.followTransaction(id, signal))
        yield { transaction_results: encodeResult(result), message_index: index++ };
    },
  };
}

function transactionMethods(node: AccessNodeCore): Methods {
  const reply = (transaction: SimTransaction): object => ({ transaction: encodeTransaction(transaction) });
  return {
    GetTransactionsByBlockID: ({ block_id }) => ({
      transactions: node.viewResults().transactionsOf(blockId(block_id)).map(encodeTransaction),
    }),
    GetTransaction: ({ id, block_id }) =>
      reply(node.viewResults().transaction(transactionId(id), ifGiven(blockId, block_id))),
    GetSystemTransaction: ({ id, block_id }) =>
      reply(node.viewBlocks().systemTransaction(blockId(block_id), ifGiven(transactionId, id))),
  };
}

export function accessApi(node: AccessNodeCore): GrpcApi {
  return {
    service: { ...flowService('flow.access.AccessAPI'), ...resultService() },
    methods: {
      ...networkMethods(node),
      ...blockMethods(node),
      ...resultMethods(node),
      ...transactionMethods(node),
    },
    lacks(method) {
      if (method === 'GetExecutionReceiptsByBlockID') return !node.receipts;
      return method.includes('Subscribe') && !node.subscriptions;
    },
  };
}
