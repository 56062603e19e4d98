import { status } from '@grpc/grpc-js';
import type { MethodDefinition } from '@grpc/proto-loader';
import { idToBytes } from '../../model/id-bytes.js';
import { ZERO_ID } from '../../model/ids.js';
import { flowService } from '../../nodes/rpc/protos.js';
import type { SimChain } from '../chain/chain.js';
import { executionDataOf } from '../execution-data/execution-data-node.js';
import { blockHeightIn, type BlockRequest } from '../nodes/block-request.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import { notFound, Refusal, requireId } from '../nodes/refusal.js';

/** The real emulator panics on these. */
const FATAL_METHODS = ['GetExecutionResultForBlockID', 'GetExecutionResultByID'];

/** An Access node's API as the emulator serves it, with execution data on the same port. */
export function emulatorApi(access: GrpcApi, chain: SimChain, crash: () => void): GrpcApi {
  const { Ping: ping } = access.service;
  if (!ping) throw new Error('proto/ declares no method Ping');
  // proto/ lacks the fatal methods. Neither their requests nor their replies matter, so Ping's do.
  const fatalDefinitions = FATAL_METHODS.map((name): [string, MethodDefinition<object, object>] => [
    name,
    { ...ping, path: `/flow.access.AccessAPI/${name}` },
  ]);
  const fatal = {
    reply(): never {
      crash();
      throw new Refusal(status.UNAVAILABLE, 'the emulator has panicked');
    },
  };
  return {
    service: {
      ...access.service,
      ...flowService('flow.executiondata.ExecutionDataAPI'),
      ...Object.fromEntries(fatalDefinitions),
    },
    serves: (method) => access.serves(method),
    methods: {
      ...access.methods,
      ...Object.fromEntries(FATAL_METHODS.map((name) => [name, fatal])),
      GetNodeVersionInfo: { reply: () => ({ info: { spork_id: idToBytes(ZERO_ID) } }) },
      GetLatestProtocolStateSnapshot: { reply: () => ({}) },
      GetExecutionDataByBlockID: {
        height: blockHeightIn(chain),
        reply(request: BlockRequest) {
          const block = chain.block(requireId(request.block_id, 'block'));
          if (!block) throw notFound('could not get execution data: not found');
          const transactions = block.transactions.filter(({ collectionId }) => collectionId !== undefined);
          return { block_execution_data: executionDataOf({ ...block, transactions }) };
        },
      },
    },
  };
}
