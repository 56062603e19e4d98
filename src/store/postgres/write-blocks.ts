import { isDeepStrictEqual } from 'node:util';
import { BLOCK_DETAILS } from '../../model/details-record.js';
import { ZERO_ID } from '../../model/ids.js';
import { accountsIn, type BlockRecord, type Entry } from '../../model/records.js';
import type { Change } from '../changes.js';
import type { BucketId } from '../index-buckets.js';
import { accountNumber, checksumOf, detailColumns, SOURCE_LETTERS, STATE_LETTERS } from './rows.js';
import type { Session } from './session.js';
import { givenTable, sql, type Sql } from './sql.js';

/** The messages of one statement travel as one parameter, which ends with the message that passes this. */
const BYTES_PER_STATEMENT = 16 * 2 ** 20;

export interface PlacedEntry {
  readonly block: BlockRecord;
  readonly entry: Entry;
}

/** The rows of `entries` that a commit takes out and puts in. One that changes is in both lists. */
export interface EntryEdit {
  readonly removed: readonly PlacedEntry[];
  readonly added: readonly PlacedEntry[];
}

export function entryEditOf(changes: readonly Change[]): EntryEdit {
  const onlyIn = (block: BlockRecord | undefined, other: BlockRecord | undefined): PlacedEntry[] => {
    if (!block) return [];
    const isSameTime = block.timestamp.getTime() === other?.timestamp.getTime();
    const others = new Map(isSameTime ? other.errors.map((entry) => [entry.index, entry]) : []);
    return block.errors.flatMap((entry) =>
      isDeepStrictEqual(entry, others.get(entry.index)) ? [] : { block, entry },
    );
  };
  return {
    removed: changes.flatMap(({ before, after }) => onlyIn(before, after)),
    added: changes.flatMap(({ before, after }) => onlyIn(after, before)),
  };
}

/** The partitions of the blocks must exist, here and in `writeEntries`. */
export async function writeHeaders(session: Session, changes: readonly Change[]): Promise<void> {
  const replaced = changes.filter(({ before }) => before).map(({ height }) => height);
  if (replaced.length > 0)
    await session.run(sql`delete from blocks where height = any (${replaced}::bigint[])`);
  const blocks = changes.flatMap(({ after }) => after ?? []);
  if (blocks.length === 0) return;
  const given = givenTable(blocks, {
    height: ['bigint', ({ height }) => height],
    time_ms: ['bigint', ({ timestamp }) => timestamp.getTime()],
    failures: ['bigint', ({ errors }) => errors.length],
    state: ['text', ({ state }) => STATE_LETTERS[state]],
    source: ['text', ({ source }) => SOURCE_LETTERS[source]],
    cross_checked: ['boolean', ({ crossChecked }) => crossChecked],
    has_accounts: ['boolean', ({ accountsIndexed }) => accountsIndexed === true],
    id: ['text', ({ id }) => id],
    cause: ['text', ({ cause }) => (cause === undefined ? null : Buffer.from(cause).toString('hex'))],
    omitted: ['text', ({ omitted }) => jsonOrNull(omitted)],
    details: ['text', (block) => jsonOrNull(BLOCK_DETAILS.toJson(block))],
  });
  await session.rows(
    sql`
    insert into blocks select height, time_ms, failures, state, source, cross_checked, has_accounts,
      decode(id, 'hex'), decode(cause, 'hex'), omitted::json, details::json
    from ${given}`,
    'add blocks',
  );
}

export async function writeEntries(
  session: Session,
  { removed, added }: EntryEdit,
  bucketOf: (entry: Entry) => BucketId,
): Promise<void> {
  if (removed.length > 0)
    await session.run(sql`
      delete from entries e using ${givenTable(removed, POSITION)}
      where e.height = given.height and e.index = given.index`);
  if (removed.some(({ entry }) => entry.accounts))
    await session.run(sql`
      delete from entry_accounts a using ${accountRows(removed)}
      where a.account = given.account and a.height = given.height and a.index = given.index`);
  for (const rows of inStatements(added)) await insertEntries(session, rows, bucketOf);
  await insertAccounts(session, added);
}

export async function insertAccounts(session: Session, entries: readonly PlacedEntry[]): Promise<void> {
  if (entries.some(({ entry }) => entry.accounts))
    await session.run(
      sql`insert into entry_accounts select * from ${accountRows(entries)} on conflict do nothing`,
    );
}

export const POSITION = {
  height: ['bigint', ({ block }: PlacedEntry) => block.height],
  index: ['bigint', ({ entry }: PlacedEntry) => entry.index],
} as const;

function accountRows(entries: readonly PlacedEntry[]): Sql {
  const rows = entries.flatMap((placed) =>
    accountsIn(placed.entry).map((address) => ({ ...placed, address })),
  );
  return givenTable(rows, { account: ['bigint', ({ address }) => accountNumber(address)], ...POSITION });
}

function jsonOrNull(value: object | undefined): string | null {
  return value ? JSON.stringify(value) : null;
}

interface EntryRow extends PlacedEntry {
  readonly columns: ReturnType<typeof detailColumns>;
  readonly message: Buffer | undefined;
  /** Where the message begins among those of its statement. */
  readonly offset: number;
}

function* inStatements(entries: readonly PlacedEntry[]): Generator<EntryRow[]> {
  let rows: EntryRow[] = [];
  let offset = 0;
  for (const placed of entries) {
    const message = placed.entry.placeholder ? undefined : Buffer.from(placed.entry.errorMessage);
    rows.push({ ...placed, columns: detailColumns(placed.entry), message, offset });
    if ((offset += message?.length ?? 0) < BYTES_PER_STATEMENT) continue;
    yield rows;
    [rows, offset] = [[], 0];
  }
  if (rows.length > 0) yield rows;
}

async function insertEntries(
  session: Session,
  rows: readonly EntryRow[],
  bucketOf: (entry: Entry) => BucketId,
): Promise<void> {
  const given = givenTable(rows, {
    ...POSITION,
    time_ms: ['bigint', ({ block }) => block.timestamp.getTime()],
    checksum: [
      'bigint',
      ({ block, entry, columns, message }) => checksumOf(block.height, entry, columns, message),
    ],
    kind: ['text', ({ entry }) => bucketOf(entry)],
    transaction_id: ['text', ({ entry }) => entry.transactionId],
    executor_id: ['text', ({ entry }) => (entry.executorId === ZERO_ID ? null : entry.executorId)],
    accounts: ['text', ({ columns }) => columns.accounts],
    details: ['text', ({ columns }) => columns.details],
    start: ['bigint', ({ offset }) => offset + 1],
    length: ['bigint', ({ message }) => message?.length ?? null],
  });
  const messages = Buffer.concat(rows.flatMap(({ message }) => message ?? []));
  await session.rows(
    sql`
    insert into entries select height, index, time_ms, checksum, kind::uuid, decode(transaction_id, 'hex'),
      decode(executor_id, 'hex'), decode(accounts, 'hex'), substr(${messages}::bytea, start::int, length::int),
      details::json
    from ${given}`,
    'add entries',
  );
}
