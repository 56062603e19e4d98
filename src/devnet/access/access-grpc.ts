import { status } from '@grpc/grpc-js';
import { idToBytes } from '../../model/id-bytes.js';
import { BlockStatus, flowService } from '../../nodes/rpc/protos.js';
import type { SimBlock } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import type { GrpcApi, Outlet } from '../nodes/grpc-listener.js';
import { Refusal, requireId } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import type { BlockView } from './block-view.js';
import { resultMethods } from './result-grpc.js';
import { resultService } from './result-service.js';
import { transactionMethods } from './transaction-grpc.js';

type Methods = GrpcApi['methods'];
type IdRequest = { readonly id: Buffer };
type HeightRequest = { readonly height: number };
type SubscribeRequest = { readonly start_block_height: number; readonly block_status: number };

function encodeHeader(block: SimBlock, chainId: string): object {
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

function networkMethods(node: AccessNodeCore, chain: SimChain): Methods {
  return {
    Ping: { reply: () => ({}) },
    GetNetworkParameters: { reply: () => ({ chain_id: chain.chainId }) },
    GetNodeVersionInfo: {
      reply() {
        const { semver, reportsRootHeights } = node.features;
        const roots = {
          spork_root_block_height: chain.rootHeight,
          node_root_block_height: node.nodeRootHeight,
        };
        return { info: { semver, spork_id: idToBytes(chain.sporkId), ...(reportsRootHeights && roots) } };
      },
    },
    GetLatestProtocolStateSnapshot: {
      reply: () => ({ serializedSnapshot: Buffer.from(JSON.stringify(node.snapshot())) }),
    },
  };
}

function blockMethods(node: AccessNodeCore, chain: SimChain): Methods {
  const heightById = ({ id }: IdRequest): number | undefined => chain.block(id.toString('hex'))?.height;

  function headerReply(find: (view: BlockView) => SimBlock): object {
    const view = node.viewBlocks();
    const block = find(view);
    const blockStatus = view.isSealed(block) ? BlockStatus.sealed : BlockStatus.finalized;
    return {
      block: encodeHeader(block, chain.chainId),
      block_status: node.features.reportsBlockStatus ? blockStatus : BlockStatus.unknown,
    };
  }

  return {
    GetLatestBlockHeader: {
      reply: (request: { is_sealed: boolean }) => headerReply((view) => view.latest(request.is_sealed)),
    },
    GetBlockHeaderByID: {
      height: heightById,
      reply: ({ id }: IdRequest) => headerReply((view) => view.byId(requireId(id, 'block'))),
    },
    GetBlockHeaderByHeight: {
      height: ({ height }: HeightRequest) => height,
      reply: ({ height }: HeightRequest) => headerReply((view) => view.byHeight(height)),
    },
    SubscribeBlockHeadersFromStartHeight: {
      height: (request: SubscribeRequest) => request.start_block_height,
      async stream(request: SubscribeRequest, outlet: Outlet) {
        const sealed = request.block_status === BlockStatus.sealed;
        if (!sealed && request.block_status !== BlockStatus.finalized) {
          throw new Refusal(status.INVALID_ARGUMENT, 'block status is unknown');
        }
        for await (const block of node.follow(request.start_block_height, sealed, outlet.signal)) {
          await outlet.send({ header: encodeHeader(block, chain.chainId) }, node.stallTimeoutMs);
        }
      },
    },
    GetBlockByID: {
      height: heightById,
      reply(request: IdRequest) {
        const { id, height, collections } = node.viewBlocks().byId(requireId(request.id, 'block'));
        const guarantees = collections.map((collection) => ({ collection_id: idToBytes(collection.id) }));
        return { block: { id: idToBytes(id), height, collection_guarantees: guarantees } };
      },
    },
    GetCollectionByID: {
      height: ({ id }: IdRequest) => chain.blockOfCollection(id.toString('hex'))?.height,
      reply({ id }: IdRequest) {
        const { transactionIds } = node.viewBlocks().collection(requireId(id, 'collection'));
        return { collection: { id, transaction_ids: transactionIds.map(idToBytes) } };
      },
    },
  };
}

export function accessApi(node: AccessNodeCore, chain: SimChain): GrpcApi {
  return {
    service: { ...flowService('flow.access.AccessAPI'), ...resultService() },
    methods: {
      ...networkMethods(node, chain),
      ...blockMethods(node, chain),
      ...resultMethods(node, chain),
      ...transactionMethods(node, chain),
    },
    serves(method) {
      const { semver, subscriptions, receipts } = node.features;
      if (method === 'GetNodeVersionInfo') return semver !== undefined;
      if (method === 'GetExecutionReceiptsByBlockID') return receipts;
      return subscriptions || !method.includes('Subscribe');
    },
  };
}
