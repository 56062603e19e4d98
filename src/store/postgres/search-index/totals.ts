import { HOUR_MS } from '../../../base/quantities.js';
import { normalize, subtract, type Ranges } from '../../../base/ranges.js';
import { ALL_TIMES } from '../../../model/query/range.js';
import type { Session } from '../session.js';
import { rangeTable, sql, type Sql } from '../sql.js';

/**
 * A row of `totals` tallies one bucket within one stretch of heights, and at the fine level also within one hour.
 * The totals tell a search where to look, and answer most of a sum.
 */
export const FINE = { number: 0, heights: 4096 };
export const COARSE = { number: 1, heights: 64 * FINE.heights };
export type Level = typeof FINE;

export function stretchStart({ heights }: Level, height: number): number {
  return height - (height % heights);
}

export function stretchesAround(level: Level, heights: Ranges): Ranges {
  return normalize(
    heights.map(({ from, to }) => ({
      from: stretchStart(level, from),
      to: stretchStart(level, to) + (level.heights - 1),
    })),
  );
}

/** Division rounds towards zero, so the time is first made positive, by adding a whole number of days. */
export function intervalStart(time: Sql, intervalMs: number): Sql {
  return sql`((${time} + ${ALL_TIMES.to}) / ${intervalMs} * ${intervalMs} - ${ALL_TIMES.to})`;
}

const ROWS_AS_TALLIES = sql`count(*), min(height), max(height), min(time_ms), max(time_ms)`;

/** Adds all entries at these heights to the totals. None of them may have been counted before. */
export async function count(session: Session, heights: readonly number[]): Promise<void> {
  await session.rows(
    sql`
    insert into totals as t
      select level, height - height % width, case when level = 0 then ${intervalStart(sql`time_ms`, HOUR_MS)} else 0 end,
        kind, ${ROWS_AS_TALLIES}
      from entries, (values (${FINE.number}, ${FINE.heights}), (${COARSE.number}, ${COARSE.heights})) l (level, width)
      where height = any (${heights}::bigint[]) group by 1, 2, 3, 4
    on conflict (level, first_height, kind, hour) do update set count = t.count + excluded.count,
      lowest = least(t.lowest, excluded.lowest), highest = greatest(t.highest, excluded.highest),
      earliest = least(t.earliest, excluded.earliest), latest = greatest(t.latest, excluded.latest)`,
    'count entries',
  );
}

/** Counts the stretches around these heights afresh, since a removal may take a tally's extremes with it. */
export async function recount(
  session: Session,
  heights: Ranges,
  unindexedUpTo: number | undefined,
  { isEmptied = false } = {},
): Promise<void> {
  const fine = await clear(session, FINE, heights);
  const counted = subtract(
    subtract(fine, isEmptied ? heights : []),
    normalize([{ from: 0, to: unindexedUpTo ?? -1 }]),
  );
  await session.run(sql`
    insert into totals
      select ${FINE.number}, height - height % ${FINE.heights}, ${intervalStart(sql`time_ms`, HOUR_MS)}, kind,
        ${ROWS_AS_TALLIES}
      from ${rangeTable(counted)},
        lateral (select height, time_ms, kind from entries where height between low and high offset 0) e
      group by 2, 3, 4`);
  await session.run(sql`
    insert into totals
      select ${COARSE.number}, first_height - first_height % ${COARSE.heights}, 0, kind,
        sum(count), min(lowest), max(highest), min(earliest), max(latest)
      from ${rangeTable(await clear(session, COARSE, heights))}, lateral (
        select * from totals where level = ${FINE.number} and first_height between low and high offset 0
      ) t
      group by 2, 4`);
}

/** Deletes the totals of the stretches around these heights, and gives those stretches. */
async function clear(session: Session, level: Level, heights: Ranges): Promise<Ranges> {
  const stretches = stretchesAround(level, heights);
  await session.run(sql`
    delete from totals using ${rangeTable(stretches)}
    where level = ${level.number} and first_height between low and high`);
  return stretches;
}
