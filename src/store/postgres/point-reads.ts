import type { BlockRef, Id, TransactionRef } from '../../model/ids.js';
import {
  PLACEHOLDER_TEXT,
  type BlockRecord,
  type BlockSummary,
  type Entry,
  type Failure,
} from '../../model/records.js';
import { CorruptionError } from '../corruption.js';
import { BYTES_PER_ENTRY, ReadTooLarge } from '../sizes.js';
import type { BlockAndEntry, Page } from '../store.js';
import {
  BLOCK_JSON,
  blockIn,
  ENTRY_JSON,
  entryIn,
  failureIn,
  HEADER_JSON,
  summaryIn,
  type BlockJson,
  type EntryJson,
  type FailureRow,
} from './rows.js';
import type { Session } from './session.js';
import { sql, type Sql } from './sql.js';

// Each read here is one statement, and so needs no transaction.

/** One result of a batched read. Calling it fails if its block is damaged, and the others are unaffected. */
export type Found<Value> = () => Value | undefined;

interface BlockRow {
  block: BlockJson | null;
  entries: (EntryJson | null)[] | null;
  /** The coverage, or an entry, says that the height holds a block. */
  is_listed: boolean | null;
}

export interface BlockRequest {
  readonly block: BlockRef;
  /** Only `findEntries` reads it. */
  readonly transaction?: TransactionRef;
  readonly maxBytes?: number;
}

/** The size of an entry, as `bytesOf` counts it. PostgreSQL knows the length of a message without reading it. */
const ENTRY_BYTES = sql`(${BYTES_PER_ENTRY} + coalesce(octet_length(e.message), ${PLACEHOLDER_TEXT.length}))`;

/** Selects the entry, or null if it would take the read over `maxBytes`. */
const entryWithin = (bytes: Sql, maxBytes: Sql): Sql =>
  sql`case when ${bytes} > ${maxBytes} then null else ${ENTRY_JSON} end`;

/** A block that is too large gives one null, and none of its messages is read. */
const ALL_ENTRIES = sql`case
  when b.failures = 0 then null
  when b.failures * ${BYTES_PER_ENTRY}::bigint > asked.max_bytes then '[null]'::json
  when (select sum(${ENTRY_BYTES}) from entries e where e.height = b.height) > asked.max_bytes then '[null]'::json
  else (select json_agg(${ENTRY_JSON} order by e.index) from entries e where e.height = b.height) end`;

function entryAt(json: EntryJson | null, position: number): Entry {
  if (!json) throw new ReadTooLarge(position);
  return entryIn(json);
}

const IS_LISTED = sql`exists (
  select from unnest('{complete, placeholder}'::text[]) k (kind), lateral (
    select last_height from ranges where kind = k.kind and first_height <= asked.ref
    order by first_height desc limit 1
  ) r where r.last_height >= asked.ref)`;

/** Within a `partial` range, only leftover entries tell a lost block from a pruned one. */
const HAS_ENTRIES = sql`exists (select from entries e where e.height = asked.ref)`;

/**
 * This reads nothing, but locks `blocks` before `entries`. A drop locks them in that order, and the two would otherwise
 * deadlock.
 */
const BLOCKS_FIRST = sql`(select count(*) from blocks where false) first_lock`;

/** Gives the results in the order of `requests`, which must name their blocks all by height or all by id. */
async function find<Value>(
  session: Session,
  requests: readonly BlockRequest[],
  { name, entries }: { name: string; entries?: Sql },
  read: (block: BlockJson, entries: BlockRow['entries']) => Value,
): Promise<Found<Value>[]> {
  const refs = requests.map(({ block }) => block);
  const isByHeight = typeof refs[0] === 'number';
  const isHeld = entries ? sql`${IS_LISTED} or ${HAS_ENTRIES}` : IS_LISTED;
  const [asked, match, isListed] = isByHeight
    ? [sql`${refs}::bigint[]`, sql`b.height = asked.ref`, sql`case when block is null then ${isHeld} end`]
    : [sql`${refs}::text[]`, sql`b.id = decode(asked.ref, 'hex')`, sql`false`];
  const indexes = requests.map(({ transaction }) => (typeof transaction === 'number' ? transaction : null));
  const ids = requests.map(({ transaction }) => (typeof transaction === 'string' ? transaction : null));
  const limits = requests.map(({ maxBytes }) => maxBytes ?? null);
  const rows = await session.rows<BlockRow>(
    sql`
    select block, entries, ${isListed} as is_listed
    from unnest(${asked}, ${indexes}::bigint[], ${ids}::text[], ${limits}::bigint[])
      with ordinality asked (ref, index, id, max_bytes, position)
    left join lateral (
      select ${BLOCK_JSON} as block, ${entries ?? sql`null::json`} as entries from blocks b where ${match} limit 1
    ) found on true
    order by position`,
    `${name} by ${isByHeight ? 'height' : 'id'}`,
  );
  return rows.map((row, at) => () => {
    if (row.is_listed) throw new CorruptionError(`the block at height ${refs[at]} is missing`);
    return row.block ? read(row.block, row.entries) : undefined;
  });
}

export function findSummaries(session: Session, refs: readonly BlockRef[]): Promise<Found<BlockSummary>[]> {
  const requests = refs.map((block) => ({ block }));
  return find(session, requests, { name: 'summaries' }, summaryIn);
}

export function findBlocks(session: Session, asked: readonly BlockRequest[]): Promise<Found<BlockRecord>[]> {
  return find(session, asked, { name: 'blocks', entries: ALL_ENTRIES }, (block, entries) =>
    blockIn(block, entries?.map(entryAt) ?? []),
  );
}

const ENTRY_IN_LIST = sql`json_build_array(${entryWithin(ENTRY_BYTES, sql`asked.max_bytes`)})`;

/**
 * Selects one entry. If there is none and the block's own count disagrees with its rows, it gives null, so that a lost
 * row cannot read as "did not fail".
 */
const ONE_ENTRY = sql`coalesce(
  case when asked.id is null
    then (select ${ENTRY_IN_LIST} from entries e where e.height = b.height and e.index = asked.index)
    else (select ${ENTRY_IN_LIST} from entries e where e.height = b.height
      and e.transaction_id = decode(asked.id, 'hex') order by e.index desc limit 1)
  end,
  (select '[]'::json from entries e where e.height = b.height having count(*) = b.failures))`;

export function findEntries(
  session: Session,
  asked: readonly BlockRequest[],
): Promise<Found<BlockAndEntry>[]> {
  return find(session, asked, { name: 'entries', entries: ONE_ENTRY }, (json, entries) => {
    const block = summaryIn(json);
    if (!entries) throw new CorruptionError(`an entry at height ${block.height} is missing`);
    return { block, entry: entries.map(entryAt)[0] };
  });
}

/**
 * The statement compares rows and not just the id. With a plain equality, PostgreSQL would walk all heights wherever
 * one id fills a partition.
 */
export async function findFailuresOf(
  session: Session,
  transactionId: Id,
  { limit, after = { height: -1, index: 0 } }: Page,
  maxBytes = Number.MAX_SAFE_INTEGER,
): Promise<Failure[]> {
  const entryJson = entryWithin(
    sql`sum(${ENTRY_BYTES}) over (order by e.transaction_id, e.height, e.index)`,
    sql`${String(maxBytes)}::bigint`,
  );
  const rows = await session.rows<Omit<FailureRow, 'entry'> & { entry: EntryJson | null }>(
    sql`
    select ${entryJson} as entry, ${HEADER_JSON} as header from (
      select e.* from ${BLOCKS_FIRST}, entries e
      where e.transaction_id <= decode(${transactionId}, 'hex') and (e.transaction_id, e.height, e.index)
        > (decode(${transactionId}, 'hex'), ${String(after.height)}::bigint, ${String(after.index)}::bigint)
      order by e.transaction_id, e.height, e.index limit ${String(limit)}
    ) e order by e.transaction_id, e.height, e.index`,
    'failures of a transaction',
  );
  return rows.map(({ entry, header }, position) => {
    if (!entry) throw new ReadTooLarge(position);
    return failureIn({ entry, header });
  });
}
