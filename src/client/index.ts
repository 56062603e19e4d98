export { analyse, errorName, type Analysis, type Frame as TraceFrame } from '../analysis/index.js';
export { TxErrorsError, type ErrorCode, type RangeCause } from '../base/errors.js';
export type { ArchivedBlock, ExportArguments, ExportPageBody } from '../model/schema/archive.js';
export type {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  ErrorBody,
  GapBody,
  GroupBody,
  GroupPageBody,
  LookupEntryBody,
  LookupPageBody,
  RangeBody,
  StatusBody,
} from '../model/schema/bodies.js';
export type {
  CountsArguments,
  GroupsArguments,
  PageArguments,
  SearchArguments,
} from '../model/schema/parameters.js';
export type {
  BlockStateBody,
  FilledFrame,
  HeartbeatFrame,
  MessageFrame,
  Operator,
  RepairFrame,
  RetractionFrame,
  RewindFrame,
  StartFrame,
  StreamBound,
  StreamFilter,
  StreamRequest,
  Subject,
} from '../model/schema/stream.js';
export { createClient, type Client, type Readiness, type SearchQuery } from './client.js';
export { contractName, hasItsBlock } from './body-helpers.js';
export type { ClientOptions } from './endpoint.js';
export { IncompleteError, isRetryable, RefusalError } from './errors.js';
export type { RequestOptions } from './http.js';
export type { Listing, PagingOptions } from './paging.js';
export { queryString, type Query } from './query-string.js';
export type {
  Disconnection,
  EndFrame,
  GapFrame,
  RetryPolicy,
  Stream,
  StreamEvents,
  StreamFrame,
  StreamGap,
  StreamOptions,
} from './stream/types.js';
