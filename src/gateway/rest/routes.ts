import { isObject } from '../../base/json.js';
import type { ResultLocation } from '../text-finder.js';
import type { JsonPath } from './json-strings.js';
import { knownId, resultAt, type FoundResult, type JsonPatching } from './results.js';

type Locate = JsonPatching['locate'];

/** A request whose reply can hold results. */
export interface ResultRoute {
  readonly locate: Locate;
  /** The target without its `select`, if it has one. */
  readonly unselectedTarget: string | undefined;
}

/** This is deep enough for a page, its list, an item and the contract that the item expands. */
const MAX_ITEM_DEPTH = 4;

function wholeNumber(value: unknown): number | undefined {
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && Number.isSafeInteger(number) ? number : undefined;
}

function inTransaction(path: JsonPath, transaction: unknown, context: ResultLocation): FoundResult[] {
  if (!isObject(transaction)) return [];
  const transactionId = knownId(transaction.id) ?? context.transactionId;
  return resultAt([...path, 'result'], transaction.result, { ...context, transactionId });
}

/** The experimental routes differ in their lists' names, and agree in calling an item's result `result`. */
function inItems(path: JsonPath, value: unknown): FoundResult[] {
  if (path.length > MAX_ITEM_DEPTH) return [];
  if (Array.isArray(value)) return value.flatMap((item, position) => inItems([...path, position], item));
  if (!isObject(value)) return [];
  const context = {
    block: wholeNumber(value.block_height),
    transactionId: knownId(value.transaction_id) ?? knownId(value.executed_transaction_id),
    index: wholeNumber(value.transaction_index),
  };
  return Object.entries(value).flatMap(([key, child]) =>
    key === 'result' ? resultAt([...path, key], child, context) : inItems([...path, key], child),
  );
}

function locatorFor(path: string, query: URLSearchParams): Locate | undefined {
  if (path.startsWith('/experimental/v1/')) return (document) => inItems([], document);
  const [, resource, id] = /^\/v1\/(transaction_results|transactions)(?:\/([^/]+))?\/?$/.exec(path) ?? [];
  if (!resource || (resource === 'transactions' && !query.has('expand'))) return undefined;
  const inItem = resource === 'transactions' ? inTransaction : resultAt;
  const blockId = knownId(query.get('block_id'));
  if (id === undefined) {
    const block = blockId ?? wholeNumber(query.get('block_height'));
    return (list) =>
      Array.isArray(list) ? list.flatMap((item, index) => inItem([index], item, { block, index })) : [];
  }
  // Any other id is the number of a scheduled transaction, for which the node ignores `block_id`.
  const transactionId = knownId(id);
  return (document) => inItem([], document, transactionId ? { block: blockId, transactionId } : {});
}

/** `target` is the path and query of a GET. */
export function resultRoute(target: string): ResultRoute | undefined {
  const [path = '', search = ''] = target.split(/\?(.*)/s);
  const query = new URLSearchParams(search);
  const locate = locatorFor(path, query);
  if (!locate) return undefined;
  if (!query.has('select')) return { locate, unselectedTarget: undefined };
  const others = search.split('&').filter((pair) => !new URLSearchParams(pair).has('select'));
  return { locate, unselectedTarget: others.length > 0 ? `${path}?${others.join('&')}` : path };
}
