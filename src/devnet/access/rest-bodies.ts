import { isObject, type JsonObject } from '../../base/json.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import { errorText } from '../chain/block.js';
import type { TransactionResult } from './result-view.js';

const STATUS_NAMES = ['', 'Pending', 'Finalized', 'Executed', 'Sealed', 'Expired'];

const idOrEmpty = (id: Id): string => (id === ZERO_ID ? '' : id);

function executionOf({ status, errorMessage }: TransactionResult): string {
  if (errorMessage.length > 0) return 'Failure';
  return status === TransactionStatus.sealed ? 'Success' : 'Pending';
}

export function resultBody(result: TransactionResult, id = result.transactionId): JsonObject {
  return {
    block_id: idOrEmpty(result.blockId),
    collection_id: idOrEmpty(result.collectionId),
    execution: executionOf(result),
    status: STATUS_NAMES[result.status],
    status_code: result.statusCode,
    error_message: errorText(result.errorMessage),
    computation_used: String(result.computationUsed),
    events: result.events.map(({ type, transactionIndex, payload }, position) => ({
      type,
      transaction_id: id,
      transaction_index: String(transactionIndex),
      event_index: String(position),
      payload: payload.toString('base64'),
    })),
    _links: { _self: `/v1/transaction_results/${id}` },
  };
}

/** The `result` of an item, or the link that stands in for it. */
export function expandable(id: Id, result: TransactionResult | undefined): JsonObject {
  if (result) return { result: resultBody(result, id), _expandable: {} };
  return { _expandable: { result: `/v1/transaction_results/${id}` } };
}

export function transactionBody(id: Id, result: TransactionResult | undefined): JsonObject {
  return {
    id,
    script: Buffer.from('transaction {}').toString('base64'),
    arguments: [],
    gas_limit: '9999',
    ...expandable(id, result),
    _links: { _self: `/v1/transactions/${id}` },
  };
}

/** Keeps only the dotted `paths`. Lists do not count as a step. */
export function select(value: unknown, paths: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => select(item, paths));
  if (!isObject(value)) return value;
  const kept = Object.entries(value).flatMap(([key, child]): [string, unknown][] => {
    if (paths.includes(key)) return [[key, child]];
    const below = paths
      .filter((path) => path.startsWith(`${key}.`))
      .map((path) => path.slice(key.length + 1));
    return below.length > 0 ? [[key, select(child, below)]] : [];
  });
  return Object.fromEntries(kept);
}

/** As Go writes it, with the characters that matter to HTML escaped. */
export function goJson(value: unknown, indent?: string): string {
  const escape = (char: string): string => `\\u00${char.charCodeAt(0).toString(16)}`;
  return JSON.stringify(value, undefined, indent).replace(/[<>&]/g, escape);
}
