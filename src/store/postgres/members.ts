import type { Member, MemberUpdate } from '../cluster-store.js';
import type { Session } from './session.js';
import { sql } from './sql.js';

export function readMembers<Card>(session: Session): Promise<Member<Card>[]> {
  return session.rows<Member<Card>>(
    sql`
    select id, card, (1000 * extract(epoch from clock_timestamp() - seen_at))::bigint as "silentForMs"
    from members order by id`,
    'members',
  );
}

/** Within a transaction. Its lock is not that of commits, so a long commit delays no heartbeat. */
export async function takeTurn<Card>(
  session: Session,
  id: string,
  decide: (members: readonly Member<Card>[]) => MemberUpdate<Card>,
): Promise<void> {
  await session.run(sql`select pg_advisory_xact_lock('members'::regclass::oid::bigint)`);
  const { card, struck } = decide(await readMembers<Card>(session));
  if (struck.length > 0) await session.run(sql`delete from members where id = any (${struck}::text[])`);
  await session.run(sql`
      insert into members values (${id}, clock_timestamp(), ${JSON.stringify(card)})
      on conflict (id) do update set seen_at = excluded.seen_at, card = excluded.card`);
}
