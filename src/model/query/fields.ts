import { MAX_INDEX, parseIndex } from '../ids.js';
import type { CRITERIA_PARAMETERS } from '../schema/parameters.js';
import type { Fields, Subject } from '../schema/stream.js';
import {
  ADDRESS,
  BOOLEAN,
  CONTRACT,
  ERROR_CODE,
  ERROR_NAME,
  GROUP_ID,
  ID,
  integer,
  SUMMARY,
  TEXT,
  TIME,
  type FieldType,
} from './field-types.js';
import type { Criteria } from './filter.js';

/** A field that filters can test. Searches, streams, keep rules and alerts all read the table below. */
export interface Field {
  readonly type: FieldType;
  readonly isNullable?: true;
  /** An entry can have several values, and a filter holds if it holds for any. */
  readonly isList?: true;
  /** The field is known only for blocks that were stored with `--index-accounts`. */
  readonly needsAccounts?: true;
  /** The field is not sent itself, but stands for the values of these. */
  readonly anyOf?: readonly Fields['errors'][];
  /** Every entry with a given value in this field also meets this criterion of the search index. */
  readonly criterion?: keyof Criteria;
  /** The parameter of a search that tests this field. The criterion must then find exactly those entries. */
  readonly parameter?: keyof typeof CRITERIA_PARAMETERS;
  /** The parameter and the criterion take several values, of which any may match. */
  readonly takesList?: true;
  /** Reads the parameter, if that allows less than `type` does. */
  readonly parseParameter?: FieldType['parse'];
}

const ROLE = { type: ADDRESS, isNullable: true, needsAccounts: true, criterion: 'account' } as const;

/** A search's cursor holds a digest of its criteria, so the rows with a `parameter` must keep their order. */
const ENTRY_FILTER_FIELDS: Record<Fields['errors'], Field> = {
  error_code: {
    type: ERROR_CODE,
    isNullable: true,
    criterion: 'errorCode',
    parameter: 'error_code',
    parseParameter: parseIndex,
  },
  error_codes: { type: ERROR_CODE, isList: true },
  error_name: { type: ERROR_NAME, isNullable: true },
  contract: { type: CONTRACT, isNullable: true, criterion: 'contract' },
  contracts: { type: CONTRACT, isList: true, criterion: 'contract', parameter: 'contract' },
  group_id: { type: GROUP_ID, isNullable: true, criterion: 'groupId', parameter: 'group_id' },
  account: { ...ROLE, isList: true, anyOf: ['payer', 'proposer', 'authorizers'], parameter: 'account' },
  payer: ROLE,
  proposer: ROLE,
  authorizers: { ...ROLE, isList: true },
  transaction_id: { type: ID, criterion: 'transactionIds', parameter: 'transaction_id', takesList: true },
  error_message: { type: TEXT, criterion: 'text', parameter: 'q' },
  summary: { type: SUMMARY, isNullable: true },
  block_id: { type: ID },
  block_height: { type: integer() },
  block_timestamp: { type: TIME },
  index: { type: integer(0, MAX_INDEX) },
  executor_id: { type: ID },
  placeholder: { type: BOOLEAN },
};

const BLOCK_FILTER_FIELDS: Record<Fields['blocks'], Field> = {
  block_id: { type: ID },
  block_height: { type: integer() },
  state: { type: TEXT },
  failures: { type: integer(), isNullable: true },
  present: { type: BOOLEAN },
};

export const FIELDS: Record<Subject, Readonly<Record<string, Field>>> = {
  errors: ENTRY_FILTER_FIELDS,
  blocks: BLOCK_FILTER_FIELDS,
};
