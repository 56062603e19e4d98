import { sql, type Sql } from './sql.js';

const TABLES = sql`
  create table state (
    is_only boolean primary key default true check (is_only),
    store_id text not null,
    partition_heights bigint not null,
    commit_number bigint not null default 0,
    tried bigint not null default 0,
    failures bigint not null default 0,
    intended_from bigint,
    intended_to bigint,
    chain json,
    notes_tag text not null default '',
    log_from bigint not null default 0,
    log_to bigint not null default 0,
    log_tag text not null,
    log_weight bigint not null default 0,
    analysis_version integer not null,
    unindexed_up_to bigint
  );
  create table commits (number bigint primary key, tag text not null, edits json not null);
  create table ranges (
    kind text, first_height bigint, last_height bigint not null, primary key (kind, first_height)
  );

  create table partitions (
    first_height bigint primary key,
    blocks bigint not null,
    failures bigint not null,
    weight bigint not null,
    peak_weight bigint not null,
    earliest bigint,
    latest bigint
  );
  create table blocks (
    height bigint primary key,
    time_ms bigint not null,
    failures integer not null,
    state "char" not null,
    source "char" not null,
    cross_checked boolean not null,
    has_accounts boolean not null,
    id bytea not null,
    cause bytea,
    omitted json
  ) partition by range (height);
  create index on blocks using hash (id);
  create table entries (
    height bigint,
    index bigint,
    time_ms bigint not null,
    checksum integer not null,
    kind uuid not null,
    transaction_id bytea not null,
    executor_id bytea,
    accounts bytea,
    message bytea,
    primary key (height, index)
  ) partition by range (height);
  create index on entries (transaction_id, height, index);
  create table entry_accounts (
    account bigint, height bigint, index bigint, primary key (account, height, index)
  ) partition by range (height);

  create table kinds (id uuid primary key, error_code bigint, contracts text[] not null, terms text[] not null);
  create table seen_groups (mark text primary key);
  create table totals (
    level smallint,
    first_height bigint,
    hour bigint,
    kind uuid,
    count bigint not null,
    lowest bigint not null,
    highest bigint not null,
    earliest bigint not null,
    latest bigint not null,
    primary key (level, first_height, kind, hour)
  );

  create table changes (number bigint primary key, weight_so_far bigint not null unique, change json not null);
  create table removed_blocks (number bigint primary key, removed_at timestamptz not null, blocks json not null);
  create table revisions (height bigint primary key, latest bigint not null, revision json not null);
  create index on revisions (latest);
  create table alerts (id text collate "C" primary key, body text not null);
  create table notes (name text primary key, body text not null);
  create table members (id text primary key, seen_at timestamptz not null, card json not null)`;

// The rows of a partition that was dropped or rewritten are gone for older snapshots too. `to_regclass` sees the
// present tables, and `pg_class` those of the snapshot.
const SNAPSHOT_CHECK = sql`
  create function check_snapshot() returns boolean language plpgsql stable set search_path from current as $$ begin
    if exists (
      select from partitions
      where not exists (select from pg_class where oid = to_regclass('entries_' || first_height))
    ) then
      raise serialization_failure using message = 'retention has replaced a partition since this transaction began; repeat it';
    end if;
    return true;
  end $$`;

// In the escaped form of bytes, a backslash is doubled and NUL is \000.
const VIEWS = sql`
  create view transaction_errors as
    select
      e.height as block_height,
      (select encode(b.id, 'hex') from blocks b where b.height = e.height) as block_id,
      case when e.time_ms > -2e14 then to_timestamp(e.time_ms / 1000.0) end as block_timestamp,
      e.index,
      encode(e.transaction_id, 'hex') as transaction_id,
      coalesce(convert_from(decode(
        replace(replace(encode(e.message, 'escape'), chr(92) || chr(92), chr(92) || '134'),
          chr(92) || '000', encode(decode('efbfbd', 'hex'), 'escape')),
        'escape'), 'UTF8'), 'failed') as error_message,
      e.message as error_message_bytes,
      coalesce(encode(e.executor_id, 'hex'), repeat('0', 64)) as executor_id,
      e.message is null as placeholder,
      k.error_code,
      k.contracts,
      left(replace(k.id::text, '-', ''), 16) as group_id,
      encode(substr(e.accounts, 1, 8), 'hex') as payer,
      encode(substr(e.accounts, 9, 8), 'hex') as proposer,
      case when e.accounts is not null then
        array(select encode(substr(e.accounts, at, 8), 'hex') from generate_series(17, length(e.accounts), 8) at)
      end as authorizers,
      e.transaction_id as transaction_id_bytes
    from entries e left join kinds k on k.id = e.kind where (select check_snapshot());

  create view incomplete as
    select first_height as start_height, last_height as end_height, kind as state
      from ranges where kind in ('placeholder', 'partial', 'pruned')
    union all
    select lower(gap), upper(gap) - 1, 'missing'
      from state, unnest(
        int8multirange(int8range(intended_from, intended_to, '[]')) - (
          select coalesce(range_agg(int8range(first_height, last_height, '[]')), '{}')
            from ranges where kind in ('complete', 'placeholder', 'partial', 'pruned')
        )
      ) gap
      where intended_from is not null
    union all
    select 0, unindexed_up_to, 'unindexed' from state where unindexed_up_to is not null`;

// Consecutive heights differ from their row numbers by the same amount. The new first commit makes each
// process that is reading the store load all ranges again.
const CHECKED_AND_SKIPPED = sql`
  insert into ranges
    select 'checked', min(height), max(height)
      from (select height, height - row_number() over (order by height) as run from blocks where cross_checked) b
      group by run
    union all
    select 'predatesChecks', first_height, last_height from ranges where kind = 'complete'
    union all
    select 'skipped', lower(heights), upper(heights) - 1 from unnest((
      select range_agg(int8range(first_height, last_height, '[]')) filter (where kind = 'pruned') -
        coalesce(range_agg(int8range(first_height, last_height, '[]')) filter (where kind = 'removedHere'), '{}')
      from ranges
    )) heights;
  delete from commits;
  update state set commit_number = commit_number + 1;
  insert into commits select commit_number, left(md5(random()::text), 12), '[]' from state`;

// A column without a default is added without reading or rewriting any row. It is `json` and not `jsonb`, because
// an entry's checksum covers the text.
const DETAILS = sql`
  alter table blocks add column details json;
  alter table entries add column details json`;

/**
 * The nth takes a store to format version n. One that has been released never changes. Readers do not migrate, so
 * they must be able to use every version. In version 1 they count all blocks as unchecked.
 */
export const MIGRATIONS: readonly Sql[] = [
  sql`${TABLES}; ${SNAPSHOT_CHECK}; ${VIEWS}`,
  CHECKED_AND_SKIPPED,
  DETAILS,
];

export const FORMAT_VERSION = MIGRATIONS.length;
