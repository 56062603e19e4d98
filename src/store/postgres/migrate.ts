import { ANALYSIS_VERSION } from '../../analysis/index.js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Database } from './database.js';
import { noRights } from './errors.js';
import { MIGRATIONS } from './migrations.js';
import type { Session } from './session.js';
import { identifier, sql, type Sql } from './sql.js';
import { newTag } from './state.js';

const OLDEST_SERVER = 14;
const ENCODINGS = ['UTF8', 'SQL_ASCII'];
const IDLE_MS = 10_000;

/** What is at an address, and what its user may do there. */
export interface SchemaInfo {
  /** 0 where there is no store. */
  readonly version: number;
  readonly hasSchema: boolean;
  /** Why the user may not write a store here, and make partitions in it. */
  readonly whyNotWritable: Error | undefined;
}

interface Relation {
  name: string;
  is_readable: boolean;
  is_owned: boolean;
}

interface Server {
  major: number;
  encoding: string;
  is_read_only: boolean;
  may_use: boolean | null;
  may_create: boolean | null;
}

/** Fails on a server that can hold no store, and where the user may not read the one that is there. */
export async function inspectSchema(session: Session, { label, schema }: Database): Promise<SchemaInfo> {
  const server = await session.row<Server>(sql`
    select current_setting('server_version_num')::int / 10000 as major,
      current_setting('server_encoding') as encoding,
      pg_is_in_recovery() or current_setting('default_transaction_read_only')::boolean as is_read_only,
      has_schema_privilege(n.oid, 'usage') as may_use, has_schema_privilege(n.oid, 'create') as may_create
    from (select) one left join pg_namespace n on n.nspname = ${schema}`);
  if (server.major < OLDEST_SERVER)
    throw invalidArgument(
      `${label} runs PostgreSQL ${server.major}; version ${OLDEST_SERVER} or later is needed`,
    );
  if (!ENCODINGS.includes(server.encoding))
    throw invalidArgument(
      `${label} has the encoding ${server.encoding}; create a database with ENCODING 'UTF8'`,
    );

  const tables = await session.rows<Relation>(sql`
    select c.relname as name, c.relispartition or has_table_privilege(c.oid, 'select') as is_readable,
      pg_has_role(c.relowner, 'usage') as is_owned
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = ${schema} and c.relkind in ('r', 'p') order by c.oid`);
  const hasStore = tables.some(({ name }) => name === 'format_versions');
  const unreadable = hasStore && tables.find(({ is_readable: isReadable }) => !isReadable);
  if (server.may_use === false || unreadable) {
    const grants = `GRANT USAGE ON SCHEMA ${schema} and GRANT SELECT ON ALL TABLES IN SCHEMA ${schema}`;
    throw noRights(
      label,
      `it may not read ${unreadable ? `table ${quote(unreadable.name)}` : 'the schema'}; ${grants}`,
    );
  }
  const latest = sql`select coalesce(max(version), 0) as version from format_versions`;
  return {
    version: hasStore ? (await session.row<{ version: number }>(latest)).version : 0,
    hasSchema: server.may_use !== null,
    whyNotWritable: whyNotWritable(),
  };

  function whyNotWritable(): Error | undefined {
    if (server.is_read_only)
      return invalidArgument(
        `${label} is a replica, or read-only for this user; give the primary's address, or serve with --role api`,
      );
    if (!hasStore && tables[0])
      return invalidArgument(
        `schema ${schema} of ${label} holds other tables, such as ${quote(tables[0].name)}; name a new or empty one with ?schema=`,
      );
    const unowned = tables.find(({ is_owned: isOwned }) => !isOwned);
    if (!unowned && server.may_create !== false) return undefined;
    const what = unowned ? `table ${quote(unowned.name)}` : 'the schema';
    return noRights(
      label,
      `it does not own ${what}, as a writer must; give all writers the user who made the store, or serve with --role api`,
    );
  }
}

/** Makes the store, or brings it up to date, in one transaction. Of several processes at once, the others wait. */
export function migrate(
  database: Database,
  partitionHeights: number,
  migrations: readonly Sql[] = MIGRATIONS,
): Promise<void> {
  return database.write('commit', IDLE_MS, async (session) => {
    await session.run(
      sql`select pg_advisory_xact_lock(hashtext('flow-tx-errors'), hashtext(${database.schema}))`,
    );
    const { version, hasSchema } = await inspectSchema(session, database);
    if (!hasSchema) await session.run(sql`create schema ${identifier(database.schema)}`);
    if (version === 0)
      await session.run(sql`
        create table format_versions (version integer primary key, applied_at timestamptz not null default now())`);
    // No commit of a running process may straddle the change.
    else await session.run(sql`select from state for update`);
    for (const [position, migration] of migrations.entries()) {
      if (position < version) continue;
      await session.run(sql`${migration}; insert into format_versions values (${position + 1})`);
    }
    if (version === 0) await begin(session, partitionHeights);
  });
}

function begin(session: Session, partitionHeights: number): Promise<void> {
  const storeId = newTag();
  const tag = storeId + newTag();
  return session.run(sql`
    with first_commit as (insert into commits values (0, ${newTag()}, '[]')),
      first_change as (insert into changes values (0, 0, ${JSON.stringify({ tag, spans: [], retracted: [] })}))
    insert into state (store_id, partition_heights, log_tag, analysis_version)
      values (${storeId}, ${partitionHeights}, ${tag}, ${ANALYSIS_VERSION})`);
}
