import { field } from '../../base/json.js';
import { tryParseId, type Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import { invalid, notFound } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import { expandable, resultBody, transactionBody } from './rest-bodies.js';
import { sentTransactionId, type TransactionResult } from './result-view.js';

export function requireHexId(text: unknown): Id {
  const id = tryParseId(text);
  if (id !== undefined) return id;
  throw invalid('invalid ID format');
}

/** The id of a transaction that arrives as JSON. */
export function idOfSent(transaction: unknown): Id {
  const script = field(transaction, 'script');
  if (typeof script === 'string') return sentTransactionId(Buffer.from(script, 'base64').toString());
  throw invalid('script not provided');
}

function oneResult(node: AccessNodeCore, id: string, query: URLSearchParams): TransactionResult {
  if (/^\d{1,20}$/.test(id)) return node.viewResults().ofScheduled(Number(id));
  const blockId = query.has('block_id') ? requireHexId(query.get('block_id')) : undefined;
  const transactionId = requireHexId(id);
  return { ...node.viewResults().ofTransaction(transactionId, blockId), transactionId };
}

function blockResults(node: AccessNodeCore, query: URLSearchParams): TransactionResult[] {
  const height = query.get('block_height') ?? 'sealed';
  const blocks = node.viewBlocks();
  if (query.has('block_id') && query.has('block_height'))
    throw invalid('can not provide both block ID and block height');
  if (query.has('block_id')) return node.viewResults().ofBlock(requireHexId(query.get('block_id')));
  const isNamed = height === 'sealed' || height === 'final';
  const block = isNamed ? blocks.latest(height === 'sealed') : blocks.byHeight(Number(height));
  return node.viewResults().ofBlock(block.id);
}

/** The body of the reply to a GET, before `select`. */
export function answerGet(node: AccessNodeCore, { pathname, searchParams: query }: URL): unknown {
  const expands = query.get('expand')?.split(',').includes('result');
  const asTransaction = (result: TransactionResult): object =>
    transactionBody(result.transactionId, expands ? result : undefined);
  const [, resource, id] = /^\/v1\/(transaction_results|transactions)(?:\/([^/]+))?$/.exec(pathname) ?? [];

  if (resource === 'transaction_results') {
    return id
      ? resultBody(oneResult(node, id, query))
      : blockResults(node, query).map((one) => resultBody(one));
  }
  if (resource === 'transactions') {
    if (!id) return blockResults(node, query).map(asTransaction);
    const result = oneResult(node, id, query);
    if (result.status === TransactionStatus.unknown) throw notFound(`no known transaction with ID ${id}`);
    return asTransaction(result);
  }
  if (pathname === '/v1/network/parameters') return { chain_id: node.chain.chainId };
  if (/^\/experimental\/v1\/accounts\/\w+\/transactions$/.test(pathname)) {
    // The chain has no accounts, so each of them has sent all of the latest sealed block.
    const transactions = blockResults(node, new URLSearchParams()).map((result, index) => ({
      block_height: String(result.blockHeight),
      transaction_id: result.transactionId,
      transaction_index: String(index),
      ...expandable(result.transactionId, expands ? result : undefined),
    }));
    return { transactions };
  }
  throw notFound(`no route ${pathname}`);
}
