import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { ExportArguments, ExportPageBody } from '../model/schema/archive.js';
import type {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  GroupBody,
  GroupPageBody,
  LookupEntryBody,
  LookupPageBody,
  StatusBody,
} from '../model/schema/bodies.js';
import type {
  CountsArguments,
  GroupsArguments,
  PageArguments,
  SearchArguments,
} from '../model/schema/parameters.js';
import type { StreamRequest, Subject } from '../model/schema/stream.js';
import { Endpoint, type ClientOptions } from './endpoint.js';
import { RefusalError } from './errors.js';
import { request, requestJson, type RequestOptions } from './http.js';
import { listing, type Listing, type PagingOptions } from './paging.js';
import { queryString, type Query } from './query-string.js';
import { FrameStream } from './stream/stream.js';
import type { Stream, StreamOptions } from './stream/types.js';

export type SearchQuery = Omit<SearchArguments, 'transaction_id'> & {
  readonly transaction_id?: SearchArguments['transaction_id'] | readonly string[];
};

export type Readiness = { readonly ready: true } | { readonly ready: false; readonly problem: string };

/** Each failure is a `TxErrorsError`. Its `code` is the server's reason, or `unreachable` if it did not answer. */
export interface Client {
  /** Every failure of a block, which is named by its id or its height. */
  block(this: void, block: string | number, options?: RequestOptions): Promise<BlockBody>;
  /** One failure of a block, which is named by its transaction's id or index. */
  entry(this: void, block: string | number, index: number, options?: RequestOptions): Promise<EntryBody>;
  /** By id, the text may come from a result whose block no node has. See `hasItsBlock`. */
  entry(
    this: void,
    block: string | number,
    transaction: string | number,
    options?: RequestOptions,
  ): Promise<LookupEntryBody>;
  /** One page of the failures of a transaction id, oldest first. */
  transaction(
    this: void,
    id: string,
    page?: PageArguments,
    options?: RequestOptions,
  ): Promise<LookupPageBody>;
  search(this: void, query?: SearchQuery, options?: RequestOptions): Promise<EntryPageBody>;
  groups(this: void, query?: GroupsArguments, options?: RequestOptions): Promise<GroupPageBody>;
  counts(this: void, query?: CountsArguments, options?: RequestOptions): Promise<CountsBody>;

  /** These three go through every page. `limit` is the size of one. */
  transactionAll(
    this: void,
    id: string,
    page?: PageArguments,
    options?: PagingOptions,
  ): Listing<LookupEntryBody, LookupPageBody>;
  searchAll(this: void, query?: SearchQuery, options?: PagingOptions): Listing<EntryBody, EntryPageBody>;
  groupsAll(this: void, query?: GroupsArguments, options?: PagingOptions): Listing<GroupBody, GroupPageBody>;

  /** One page of stored blocks, as an archive holds them. The server asks no node. */
  exportPage(this: void, query?: ExportArguments, options?: RequestOptions): Promise<ExportPageBody>;

  status(this: void, options?: RequestOptions): Promise<StatusBody>;
  health(this: void, options?: RequestOptions): Promise<{ status: string }>;
  /** A server that says it is not ready has answered, so that is no error. */
  readiness(this: void, options?: RequestOptions): Promise<Readiness>;
  /** The metrics, in Prometheus's text format. */
  metrics(this: void, options?: RequestOptions): Promise<string>;

  /** Returns at once, and connects in the background. */
  stream<S extends Subject = 'errors'>(
    this: void,
    request?: StreamRequest<S>,
    options?: StreamOptions,
  ): Stream<NoInfer<S>>;
}

/** A client holds no connection, so it needs no closing. */
export function createClient(target: ClientOptions | string | URL): Client {
  const options = typeof target === 'string' || target instanceof URL ? { url: target } : { ...target };
  return clientOf(new Endpoint(options));
}

export function clientOf(endpoint: Endpoint): Client {
  /** Makes the method for a route that takes only a query. */
  const route =
    <Body>(path: string, expectedField: keyof Body & string) =>
    (query: Query = {}, options?: RequestOptions): Promise<Body> =>
      requestJson<Body>(endpoint, path + queryString(query), expectedField, options);

  const client: Client = {
    block: async (block, options) => requestJson<BlockBody>(endpoint, blockPath(block), 'errors', options),
    entry: async (block: string | number, transaction: string | number, options?: RequestOptions) => {
      const path = `${blockPath(block)}/${segment(transaction, 'transaction')}`;
      return requestJson<EntryBody>(endpoint, path, 'error_message', options);
    },
    transaction: async (id, page = {}, options) => {
      const path = `v1/transaction_errors/${segment(id, 'transaction')}${queryString(page)}`;
      return requestJson<LookupPageBody>(endpoint, path, 'incomplete', options);
    },
    search: route<EntryPageBody>('v1/transaction_errors', 'incomplete'),
    groups: route<GroupPageBody>('v1/error_groups', 'groups'),
    counts: route<CountsBody>('v1/error_counts', 'counts'),
    exportPage: route<ExportPageBody>('v1/export', 'next_height'),

    transactionAll: (id, page, options) =>
      listing('errors', (next) => client.transaction(id, { ...page, ...next }, options), options),
    searchAll: (query, options) =>
      listing('errors', (next) => client.search({ ...query, ...next }, options), options),
    groupsAll: (query, options) =>
      listing('groups', (next) => client.groups({ ...query, ...next }, options), options),

    status: (options) => requestJson<StatusBody>(endpoint, 'v1/status', 'ranges', options),
    health: (options) => requestJson<{ status: string }>(endpoint, 'healthz', 'status', options),
    async readiness(options) {
      try {
        await requestJson<{ status: string }>(endpoint, 'readyz', 'status', options);
        return { ready: true };
      } catch (error) {
        if (error instanceof RefusalError && error.status === 503)
          return { ready: false, problem: error.message };
        throw error;
      }
    },
    metrics: (options) =>
      request(endpoint, 'metrics', options, (text) => (text.includes('flow_tx_errors_') ? text : undefined)),

    stream: (streamRequest = {}, options = {}) => new FrameStream(endpoint, streamRequest, options),
  };
  return client;
}

function blockPath(block: string | number): string {
  return `v1/blocks/${segment(block, 'block')}/transaction_errors`;
}

// Escaping is not enough: `..` is resolved even so, and would ask another route.
function segment(value: string | number, name: string): string {
  const text = String(value).trim();
  if (/^\w+$/.test(text)) return text;
  throw invalidArgument(`${name} must be an id or a whole number, but is ${quote(value)}`);
}
