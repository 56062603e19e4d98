import type { BlockRef, Id, TransactionRef } from '../../flow/ids.js';
import { Damage } from '../damage.js';
import type { BlockRecord, BlockSummary, Failure } from '../records.js';
import type { Finding, Position } from '../store.js';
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

/** Reading it fails if the block is damaged. Those that were asked for with it are not affected. */
export type Found<Value> = () => Value | undefined;

interface BlockRow {
  block: BlockJson | null;
  entries: EntryJson[] | null;
  /** The coverage, or an entry, says that the height holds a block. */
  is_listed: boolean | null;
}

const ALL_ENTRIES = sql`case when b.failures > 0 then (
  select json_agg(${ENTRY_JSON} order by e.index) from entries e where e.height = b.height) end`;

const IS_LISTED = sql`exists (
  select from unnest('{complete, placeholder}'::text[]) k (kind), lateral (
    select last_height from ranges where kind = k.kind and first_height <= asked.ref
    order by first_height desc limit 1
  ) r where r.last_height >= asked.ref)`;

/** Within a `partial` range, only this tells a lost block from a pruned one. */
const HAS_ENTRIES = sql`exists (select from entries e where e.height = asked.ref)`;

/** Reads nothing. It takes the lock on `blocks` before that on `entries`, as a drop does, or the two deadlock. */
const BLOCKS_FIRST = sql`(select count(*) from blocks where false) first_lock`;

/** In the order of `refs`, which are all heights or all ids. */
async function find<Value>(
  session: Session,
  refs: readonly BlockRef[],
  { name, entries, transactions = [] }: { name: string; entries?: Sql; transactions?: TransactionRef[] },
  read: (block: BlockJson, entries: EntryJson[] | null) => Value,
): Promise<Found<Value>[]> {
  const isByHeight = typeof refs[0] === 'number';
  const isHeld = entries ? sql`${IS_LISTED} or ${HAS_ENTRIES}` : IS_LISTED;
  const [asked, match, isListed] = isByHeight
    ? [sql`${refs}::bigint[]`, sql`b.height = asked.ref`, sql`case when block is null then ${isHeld} end`]
    : [sql`${refs}::text[]`, sql`b.id = decode(asked.ref, 'hex')`, sql`false`];
  const indexes = transactions.map((transaction) => (typeof transaction === 'number' ? transaction : null));
  const ids = transactions.map((transaction) => (typeof transaction === 'number' ? null : transaction));
  const rows = await session.rows<BlockRow>(
    sql`
    select block, entries, ${isListed} as is_listed
    from unnest(${asked}, ${indexes}::bigint[], ${ids}::text[]) with ordinality asked (ref, index, id, position)
    left join lateral (
      select ${BLOCK_JSON} as block, ${entries ?? sql`null::json`} as entries from blocks b where ${match} limit 1
    ) found on true
    order by position`,
    `${name} by ${isByHeight ? 'height' : 'id'}`,
  );
  return rows.map((row, at) => () => {
    if (row.is_listed) throw new Damage(`the block at height ${refs[at]} is missing`);
    return row.block ? read(row.block, row.entries) : undefined;
  });
}

export function findSummaries(session: Session, refs: readonly BlockRef[]): Promise<Found<BlockSummary>[]> {
  return find(session, refs, { name: 'summaries' }, summaryIn);
}

export function findBlocks(session: Session, refs: readonly BlockRef[]): Promise<Found<BlockRecord>[]> {
  return find(session, refs, { name: 'blocks', entries: ALL_ENTRIES }, (block, entries) =>
    blockIn(block, entries?.map(entryIn) ?? []),
  );
}

export interface EntryQuestion {
  readonly block: BlockRef;
  readonly transaction: TransactionRef;
}

/** Null where an absence disagrees with the block's own count, so that a lost row cannot mean "did not fail". */
const ONE_ENTRY = sql`coalesce(
  case when asked.id is null
    then (select json_build_array(${ENTRY_JSON}) from entries e where e.height = b.height and e.index = asked.index)
    else (select json_build_array(${ENTRY_JSON}) from entries e where e.height = b.height
      and e.transaction_id = decode(asked.id, 'hex') order by e.index desc limit 1)
  end,
  (select '[]'::json from entries e where e.height = b.height having count(*) = b.failures))`;

export function findEntries(session: Session, asked: readonly EntryQuestion[]): Promise<Found<Finding>[]> {
  const refs = asked.map(({ block }) => block);
  const transactions = asked.map(({ transaction }) => transaction);
  return find(session, refs, { name: 'entries', entries: ONE_ENTRY, transactions }, (json, entries) => {
    const block = summaryIn(json);
    if (!entries) throw new Damage(`an entry at height ${block.height} is missing`);
    return { block, entry: entries[0] && entryIn(entries[0]) };
  });
}

/** With a plain equality, the planner would walk all heights wherever one id fills a partition. */
export async function findFailuresOf(
  session: Session,
  transactionId: Id,
  { limit, after = { height: -1, index: 0 } }: { limit: number; after?: Position },
): Promise<Failure[]> {
  const rows = await session.rows<FailureRow>(
    sql`
    select ${ENTRY_JSON} as entry, ${HEADER_JSON} as header from ${BLOCKS_FIRST}, entries e
    where e.transaction_id <= decode(${transactionId}, 'hex') and (e.transaction_id, e.height, e.index)
      > (decode(${transactionId}, 'hex'), ${String(after.height)}::bigint, ${String(after.index)}::bigint)
    order by e.transaction_id, e.height, e.index limit ${String(limit)}`,
    'failures of a transaction',
  );
  return rows.map(failureIn);
}
