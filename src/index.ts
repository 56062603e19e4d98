export type { AnalysedBlock, AnalysedEntry } from './app/analysed-block.js';
export type { NewEntry } from './app/new-block.js';
export { openStore, type Store, type StoreOptions } from './app/open-store.js';
export { createService, type Service, type ServiceHooks } from './app/service.js';
export { TxErrorsError, type ErrorCode, type RangeCause } from './base/errors.js';
export type { Logger } from './base/logger.js';
export type { HeightRange } from './base/ranges.js';
export type { ServiceConfig } from './config/options.js';
export type { BlockHeader } from './model/ids.js';
export type {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  ErrorBody,
  GroupBody,
  GroupPageBody,
  LookupEntryBody,
  LookupPageBody,
  StatusBody,
} from './model/schema/bodies.js';
export type { CountsArguments, GroupsArguments, SearchArguments } from './model/schema/parameters.js';
export type { Queries } from './model/schema/queries.js';
export type { Accounts } from './model/details.js';
export type { BlockRecord, Entry, Failure } from './model/records.js';
export type { FailurePage } from './read/lookup/lookup.js';
export type { Coverage } from './store/coverage.js';
