import type { Address } from '../../model/ids.js';
import { accountsOf, NO_ACCOUNT } from '../chain/accounts.js';
import type { SimTransaction } from '../chain/block.js';
import type { SimChain } from '../chain/chain.js';
import { blockHeightIn, type BlockRequest } from '../nodes/block-request.js';
import type { GrpcApi } from '../nodes/grpc-listener.js';
import { notFound, requireId } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';

type TransactionRequest = BlockRequest & { readonly id: Buffer };

function encodeTransaction(transaction: SimTransaction): object {
  const { payer, proposer, authorizers } = accountsOf(transaction);
  const bytesOf = (address: Address): Buffer => Buffer.from(address, 'hex');
  return {
    ...(proposer !== NO_ACCOUNT && { proposal_key: { address: bytesOf(proposer) } }),
    ...(payer !== NO_ACCOUNT && { payer: bytesOf(payer) }),
    authorizers: authorizers.map(bytesOf),
  };
}

/** The calls that give transaction bodies, of which only the accounts are simulated. */
export function transactionMethods(node: AccessNodeCore, chain: SimChain): GrpcApi['methods'] {
  const height = blockHeightIn(chain);

  return {
    GetTransactionsByBlockID: {
      height,
      reply(request: BlockRequest) {
        const transactions = node.viewResults().transactionsOf(requireId(request.block_id, 'block'));
        return { transactions: transactions.map(encodeTransaction) };
      },
    },
    GetTransaction: {
      height: (request: TransactionRequest) =>
        height(request) ?? chain.blockOfTransaction(request.id.toString('hex'))?.height,
      reply(request: TransactionRequest) {
        const blockId = request.block_id.length > 0 ? requireId(request.block_id, 'block') : undefined;
        const transaction = node.viewResults().transaction(requireId(request.id, 'transaction'), blockId);
        return { transaction: encodeTransaction(transaction) };
      },
    },
    GetSystemTransaction: {
      height,
      reply(request: TransactionRequest) {
        const block = node.viewBlocks().byId(requireId(request.block_id, 'block'));
        const wanted = request.id.length > 0 ? requireId(request.id, 'transaction') : undefined;
        const transaction = block.transactions.findLast(
          ({ id, collectionId }) => collectionId === undefined && id === (wanted ?? id),
        );
        if (!transaction) throw notFound(`no such system transaction in block ${block.id}`);
        return { transaction: encodeTransaction(transaction) };
      },
    },
  };
}
