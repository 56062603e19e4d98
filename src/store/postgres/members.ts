import type { Member, MemberUpdate } from '../cluster-store.js';
import type { Session } from './session.js';
import { sql } from './sql.js';

export function readMembers<Status>(session: Session): Promise<Member<Status>[]> {
  return session.rows<Member<Status>>(
    sql`
    select id, card as status, (1000 * extract(epoch from clock_timestamp() - seen_at))::bigint as "silentForMs"
    from members order by id`,
    'members',
  );
}

/** Call it within a transaction. Its lock is not that of commits, so a long commit delays no heartbeat. */
export async function updateMember<Status>(
  session: Session,
  id: string,
  decide: (members: readonly Member<Status>[]) => MemberUpdate<Status>,
): Promise<void> {
  await session.run(sql`select pg_advisory_xact_lock('members'::regclass::oid::bigint)`);
  const { status, evicted } = decide(await readMembers<Status>(session));
  if (evicted.length > 0) await session.run(sql`delete from members where id = any (${evicted}::text[])`);
  await session.run(sql`
      insert into members values (${id}, clock_timestamp(), ${JSON.stringify(status)})
      on conflict (id) do update set seen_at = excluded.seen_at, card = excluded.card`);
}
