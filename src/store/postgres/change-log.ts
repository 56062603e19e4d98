import { rangesOf, type Ranges } from '../../base/ranges.js';
import { amended, MAX_LOG_WEIGHT, type Amendment, type ChangeLogEntry } from '../changes.js';
import { NEVER_REVISED, type LoggedChange, type Revision } from '../stream-snapshot.js';
import type { Session } from './session.js';
import { givenTable, rangeTable, sql } from './sql.js';
import { newTag, type LogState, type State } from './state.js';

/** Only streams that keep up need the ids of removed blocks. */
const REMOVED_IDS_KEPT = sql`interval '1 minute'`;

type RevisionJson = Omit<Revision, 'entries'> & { entries: [number, number][] };

export async function readRevisions(session: Session, heights: Ranges): Promise<Map<number, Revision>> {
  const rows = await session.rows<{ height: number; revision: RevisionJson }>(sql`
    select height, revision from ${rangeTable(heights)}, lateral (
      select * from revisions where height between low and high offset 0
    ) found`);
  return new Map(
    rows.map(({ height, revision }) => [height, { ...revision, entries: new Map(revision.entries) }]),
  );
}

/** Call it under the commit lock, which keeps the numbers in the order of the commits. */
export async function appendToLog(
  session: Session,
  { log, storeId }: State,
  { amendments, removed, ...rest }: ChangeLogEntry,
  maxWeight = MAX_LOG_WEIGHT,
): Promise<LogState> {
  const number = log.to + 1;
  const weight = log.weight + 1 + amendments.length;
  const change: LoggedChange = { ...rest, tag: storeId + newTag() };
  await session.run(sql`insert into changes values (${number}, ${weight}, ${JSON.stringify(change)})`);
  if (amendments.length > 0) await amend(session, amendments, number);
  if (removed.length > 0)
    await session.run(sql`
      with unrevised as (delete from revisions where height = any (${removed.map(({ height }) => height)}::bigint[])),
        expired as (
          delete from removed_blocks where number < coalesce((
            select number from removed_blocks where removed_at > now() - ${REMOVED_IDS_KEPT} order by number limit 1
          ), ${number})
        )
      insert into removed_blocks values (${number}, now(), ${JSON.stringify(removed)})`);
  const from = weight > maxWeight ? await forgetOld(session, log, weight - maxWeight) : log.from;
  return { from, to: number, tag: change.tag, weight };
}

async function amend(session: Session, amendments: readonly Amendment[], number: number): Promise<void> {
  const old = await readRevisions(session, rangesOf(amendments.map(({ height }) => height)));
  const jsonOf = (amendment: Amendment): string => {
    const revision = amended(old.get(amendment.height) ?? NEVER_REVISED, amendment, number);
    return JSON.stringify({ ...revision, entries: [...revision.entries] } satisfies RevisionJson);
  };
  const given = givenTable(amendments, {
    height: ['bigint', ({ height }) => height],
    revision: ['text', jsonOf],
  });
  await session.run(sql`
    insert into revisions select height, ${number}, revision::json from ${given}
    on conflict (height) do update set latest = excluded.latest, revision = excluded.revision`);
}

/**
 * Deletes old changes, and gives the oldest number that is left. The latest change stays, because every stream at the
 * tip has its cursor there.
 */
async function forgetOld(session: Session, log: LogState, lightest: number): Promise<number> {
  const { oldest } = await session.row<{ oldest: number }>(sql`
    with kept as (
        select least(${log.to}, (
          select number from changes where weight_so_far >= ${lightest} order by weight_so_far limit 1
        )) as oldest
      ),
      forgotten as (delete from changes where number >= ${log.from} and number < (select oldest from kept)),
      spent as (delete from revisions where latest >= ${log.from} and latest < (select oldest from kept))
    select oldest from kept`);
  return Math.max(log.from, oldest);
}
