import { crc32 } from 'node:zlib';
import { FAILURE_FIELDS, type FailureDetails } from '../../model/details.js';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../../model/details-record.js';
import { ADDRESS_BYTES, ZERO_ID, type Address, type BlockHeader, type Id } from '../../model/ids.js';
import {
  placeholderEntry,
  type BlockRecord,
  type BlockSource,
  type BlockState,
  type BlockSummary,
  type Entry,
  type Failure,
  type Omission,
} from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { sql, type Sql } from './sql.js';

// The table holds the first letter of each, but `u` (unknown) for a placeholder.
export const STATE_LETTERS: Record<BlockState, string> = { complete: 'c', placeholder: 'u', partial: 'p' };
export const SOURCE_LETTERS: Record<BlockSource, string> = { execution: 'e', access: 'a', import: 'i' };

/** Pages leave longer messages out, and fetch each by itself, so that a page has a bounded size. */
export const INLINE_BYTES = 16 * 1024;

/**
 * A row's `details` column, or null in a store from before version 3, which a reader uses without migrating it.
 * SQL resolves the name to the row's column if that exists, and otherwise to the outer one.
 */
function detailsOf(row: Sql): Sql {
  return sql`(select (select details from (select ${row}.*) own) from (select null::json as details) absent)`;
}

/** Selects a row `b` of `blocks` as a `BlockJson`. */
export const BLOCK_JSON = sql`json_build_array(b.height, encode(b.id, 'hex'), b.time_ms, b.state, b.source,
  b.cross_checked, b.has_accounts, b.failures, encode(b.cause, 'base64'), b.omitted, ${detailsOf(sql`b`)})`;

export type BlockJson = readonly [
  height: number,
  id: Id,
  time: number,
  state: string,
  source: string,
  crossChecked: boolean,
  hasAccounts: boolean,
  failures: number,
  cause: string | null,
  omitted: Omission[] | null,
  details: object | null,
];

function entryJson(message: Sql): Sql {
  return sql`json_build_array(e.height, e.index, encode(e.transaction_id, 'hex'), encode(e.executor_id, 'hex'),
    encode(e.accounts, 'hex'), e.checksum, ${message}, ${detailsOf(sql`e`)}::text)`;
}

/** Selects a row `e` of `entries` as an `EntryJson`. */
export const ENTRY_JSON = entryJson(sql`encode(e.message, 'base64')`);

/** As `ENTRY_JSON`, with an empty text in place of a long one. */
export const SHORT_ENTRY_JSON = entryJson(
  sql`case when octet_length(e.message) > ${INLINE_BYTES} then '' else encode(e.message, 'base64') end`,
);

export type EntryJson = readonly [
  height: number,
  index: number,
  transactionId: Id,
  executorId: Id | null,
  accounts: string | null,
  checksum: number,
  message: string | null,
  details: string | null,
];

/** Selects the id and time of the block that a row `e` of `entries` belongs to. */
export const HEADER_JSON = sql`(
  select json_build_array(encode(b.id, 'hex'), b.time_ms) from blocks b where b.height = e.height)`;

export interface FailureRow {
  entry: EntryJson;
  header: readonly [id: Id, time: number] | null;
}

export function summaryIn(json: BlockJson): BlockSummary {
  const [height, id, time, state, source, crossChecked, hasAccounts, failures, cause, , details] = json;
  return {
    id,
    height,
    timestamp: new Date(time),
    state: nameOf(STATE_LETTERS, state),
    source: nameOf(SOURCE_LETTERS, source),
    crossChecked,
    ...(cause !== null && { cause: Buffer.from(cause, 'base64').toString() }),
    ...(hasAccounts && { accountsIndexed: true }),
    ...(details && BLOCK_DETAILS.fromJson(details)),
    failures,
  };
}

export function blockIn(json: BlockJson, errors: readonly Entry[]): BlockRecord {
  const { failures, ...header } = summaryIn(json);
  if (errors.length !== failures)
    throw new CorruptionError(
      `block ${header.height} has ${errors.length} entries, but should have ${failures}`,
    );
  const omitted = json[9];
  return omitted ? { errors, omitted, ...header } : { errors, ...header };
}

export function entryIn(json: EntryJson): Entry {
  const [height, index, transactionId, executor, accounts, checksum, text, details] = json;
  const message = text === null ? undefined : Buffer.from(text, 'base64');
  const entry = message
    ? {
        transactionId,
        index,
        errorMessage: message.toString(),
        executorId: executor ?? ZERO_ID,
        placeholder: false,
      }
    : placeholderEntry(transactionId, index);
  if (checksumOf(height, entry, { accounts, details }, message) !== checksum)
    throw new CorruptionError(`entry ${index} at height ${height} fails its checksum`);
  return Object.assign(
    entry,
    accounts === null ? undefined : { accounts: FAILURE_FIELDS.accounts.fromHex(accounts) },
    details === null ? undefined : FAILURE_DETAILS.fromJson(JSON.parse(details) as object),
  );
}

export function failureIn({ entry, header }: FailureRow): Failure {
  const [height] = entry;
  if (!header) throw new CorruptionError(`block ${height} is missing, but has entries`);
  const block: BlockHeader = { id: header[0], height, timestamp: new Date(header[1]) };
  return { block, ...entryIn(entry) };
}

/** Entries have a checksum because any writer can change a row, and PostgreSQL's own checksums are off by default. */
export function checksumOf(
  height: number,
  { index, transactionId, executorId }: Entry,
  { accounts, details }: DetailColumns,
  message: Buffer | undefined,
): number {
  const ofFields = crc32(
    `${height} ${index} ${transactionId} ${executorId} ${accounts ?? ''}${details ?? ''}`,
  );
  return (message ? crc32(message, ofFields) : ofFields) | 0;
}

type DetailColumns = Record<'accounts' | 'details', string | null>;

/** Accounts have a column of their own, which the SQL views and the search index read. All other details share one. */
export function detailColumns({ accounts, ...others }: FailureDetails): DetailColumns {
  const json = FAILURE_DETAILS.toJson(others);
  return {
    accounts: accounts ? FAILURE_FIELDS.accounts.toHex(accounts) : null,
    details: json ? JSON.stringify(json) : null,
  };
}

export function addressesIn(hex: string): Address[] {
  const digits = 2 * ADDRESS_BYTES;
  return Array.from({ length: hex.length / digits }, (_, at) => hex.slice(at * digits, (at + 1) * digits));
}

/** Gives an address as the signed number that `entry_accounts` holds. */
export function accountNumber(address: Address): string {
  return BigInt.asIntN(8 * ADDRESS_BYTES, BigInt(`0x${address}`)).toString();
}

function nameOf<Name extends string>(letters: Record<Name, string>, letter: string): Name {
  for (const name in letters) if (letters[name] === letter) return name;
  throw new CorruptionError(`a block has the unknown state or source ${letter}`);
}
