import { groupBy } from '../../base/collections.js';
import { hull, type HeightRange } from '../../base/ranges.js';
import type { Change } from '../changes.js';
import type { Partition } from '../commands.js';
import type { Session } from './session.js';
import { between, identifier, joined, sql, type Sql } from './sql.js';

/** Each of these tables has one partition for each row of `partitions`. Readers lock them in this order. */
const PARTITIONED = ['blocks', 'entries', 'entry_accounts'];

/** This is longer than PostgreSQL takes to cancel an autovacuum that is in the way. Readers queue meanwhile. */
const LOCK_TIMEOUT = sql`'1500ms'`;

/** A row's weight is about the bytes that it takes with its indexes, as measured. */
const BLOCK_WEIGHT = 165;
const ENTRY_WEIGHT = sql`300 + coalesce(pg_column_size(message), 0) + 10 * coalesce(octet_length(accounts), 0)`;

export interface WeighedPartition extends Partition {
  /** The weight of its rows now, and the highest that it has been. The files have grown to fit the highest. */
  readonly weight: number;
  readonly peakWeight: number;
}

function partitionAt(height: number, partitionHeights: number): HeightRange {
  const from = height - (height % partitionHeights);
  return { from, to: Math.min(from + partitionHeights - 1, Number.MAX_SAFE_INTEGER) };
}

export function readPartitions(session: Session): Promise<WeighedPartition[]> {
  return session.rows<WeighedPartition>(sql`
    select p.blocks, p.failures, weight, peak_weight as "peakWeight",
      json_build_object('from', earliest, 'to', latest) as times,
      json_build_object('from', first_height, 'to', least(first_height + partition_heights - 1, ${Number.MAX_SAFE_INTEGER}))
        as heights
    from partitions p, state order by first_height`);
}

/** The bytes of each partition's files, by its first height. */
export async function readSizes(session: Session): Promise<Map<number, number>> {
  const rows = await session.rows<{ first: number; bytes: number }>(sql`
    select first_height as first, (
      select coalesce(sum(pg_total_relation_size(to_regclass(name || '_' || first_height))), 0)::bigint
      from unnest(${PARTITIONED}::text[]) name
    ) as bytes from partitions`);
  return new Map(rows.map(({ first, bytes }) => [first, bytes]));
}

/** Weighs some heights, by reading every row of them. */
export async function weigh(session: Session, heights: HeightRange): Promise<number> {
  const within = between(sql`height`, heights);
  const { weight } = await session.row<{ weight: number }>(sql`
    select (select count(*) * ${BLOCK_WEIGHT} from blocks where ${within})
      + (select coalesce(sum(${ENTRY_WEIGHT}), 0) from entries where ${within}) as weight`);
  return weight;
}

/**
 * Makes the partitions that these changes lack, and says whether there were any. Their rows must wait for a later
 * transaction: a reader can see a commit a moment before it learns of that commit's tables.
 */
export async function addPartitions(
  session: Session,
  changes: readonly Change[],
  partitionHeights: number,
): Promise<boolean> {
  const needed = new Set(
    changes.flatMap(({ height, before }) => (before ? [] : partitionAt(height, partitionHeights).from)),
  );
  if (needed.size === 0) return false;
  const added = await session.rows<{ first_height: number }>(
    sql`insert into partitions select unnest(${[...needed]}::bigint[]), 0, 0, 0, 0
      on conflict do nothing returning first_height`,
    'add partitions',
  );
  for (const { first_height: first } of added)
    await session.run(sql`${createTables(first)}; ${attach(partitionAt(first, partitionHeights))}`);
  return added.length > 0;
}

/** Runs `write`, which applies these changes to the rows, and updates the counts and weight of each partition. */
export async function inPartitions(
  session: Session,
  changes: readonly Change[],
  partitionHeights: number,
  write: () => Promise<void>,
): Promise<void> {
  const touched = groupBy(changes, ({ height }) => partitionAt(height, partitionHeights).from);
  const weightsBefore = new Map<number, number>();
  for (const [first, own] of touched) weightsBefore.set(first, await weighEntries(session, own, 'before'));
  await write();
  for (const [first, own] of touched) {
    const growthOf = (count: (block: Change['after']) => number): number =>
      own.reduce((sum, { before, after }) => sum + count(after) - count(before), 0);
    const blocks = growthOf((block) => (block ? 1 : 0));
    const ofEntries = (await weighEntries(session, own, 'after')) - (weightsBefore.get(first) ?? 0);
    const weight = sql`weight + ${BLOCK_WEIGHT * blocks + ofEntries}`;
    const times = hull(own.map(({ after }) => after && { from: +after.timestamp, to: +after.timestamp }));
    await session.run(sql`
      update partitions set blocks = blocks + ${blocks},
        failures = failures + ${growthOf((block) => block?.errors.length ?? 0)},
        weight = ${weight}, peak_weight = greatest(peak_weight, ${weight}),
        earliest = least(earliest, ${times?.from ?? null}), latest = greatest(latest, ${times?.to ?? null})
      where first_height = ${first}`);
  }
}

/** Only the database knows how far it has compressed a long message. */
async function weighEntries(
  session: Session,
  changes: readonly Change[],
  side: 'before' | 'after',
): Promise<number> {
  const heights = changes.filter((change) => change[side]?.errors.length).map(({ height }) => height);
  if (heights.length === 0) return 0;
  const { weight } = await session.row<{ weight: number }>(
    sql`select coalesce(sum(${ENTRY_WEIGHT}), 0) as weight from entries where height = any (${heights}::bigint[])`,
    'weigh entries',
  );
  return weight;
}

/** Fails with a lock timeout if a reader does not leave in time. */
export async function dropPartition(session: Session, { from }: HeightRange): Promise<void> {
  await session.run(sql`${dropTables(from)}; delete from partitions where first_height = ${from}`);
}

/** Copies a partition's rows into new files. Readers wait only for the swap, which can fail as `dropPartition` does. */
export async function rewritePartition(session: Session, heights: HeightRange): Promise<void> {
  const { from } = heights;
  await session.run(sql`
    ${createTables('copy')};
    ${forEachTable((name) => sql`insert into ${tableOf(name, 'copy')} select * from ${tableOf(name, from)}`)};
    ${dropTables(from)};
    ${forEachTable((name) => sql`alter table ${tableOf(name, 'copy')} rename to ${tableOf(name, from)}`)};
    ${attach(heights)};
    update partitions set peak_weight = weight where first_height = ${from}`);
}

function tableOf(name: string, suffix: number | 'copy'): Sql {
  return identifier(`${name}_${suffix}`);
}

function forEachTable(statementFor: (name: string) => Sql): Sql {
  return joined(PARTITIONED.map(statementFor), '; ');
}

function createTables(suffix: number | 'copy'): Sql {
  return forEachTable(
    (name) => sql`create table ${tableOf(name, suffix)} (like ${identifier(name)} including all)`,
  );
}

/** Unlike `create table … partition of`, this keeps no reader waiting. */
function attach({ from, to }: HeightRange): Sql {
  return forEachTable(
    (name) => sql`
    alter table ${identifier(name)} attach partition ${tableOf(name, from)} for values from (${from}) to (${to + 1})`,
  );
}

function dropTables(first: number): Sql {
  const parents = PARTITIONED.map((name) => sql`only ${identifier(name)}`);
  const own = PARTITIONED.map((name) => tableOf(name, first));
  return sql`
    set local lock_timeout = ${LOCK_TIMEOUT};
    lock table ${joined(parents, ', ')} in access exclusive mode;
    drop table ${joined(own, ', ')}`;
}
