import { ANALYSIS_VERSION } from '../../../analysis/index.js';
import { TxErrorsError } from '../../../base/errors.js';
import { headOf } from '../../coverage.js';
import { findBlocks } from '../point-reads.js';
import type { Session } from '../session.js';
import { givenTable, sql } from '../sql.js';
import { saveState, type State } from '../state.js';
import { insertAccounts, POSITION, type PlacedEntry } from '../write-blocks.js';
import { addBuckets, Analyses } from './indexing.js';
import { COARSE, count } from './totals.js';

/** One step keeps commits waiting, so it is short. It ends with the block that reaches this. */
const FAILURES_PER_STEP = 250;

type Locked = (work: (session: Session, state: State) => Promise<void>) => Promise<void>;

/** To a process of another analysis version, none of the index is of use. */
export function unindexedUpToFor({ analysisVersion, unindexedUpTo, coverage }: State): number | undefined {
  return analysisVersion === ANALYSIS_VERSION ? unindexedUpTo : headOf(coverage);
}

/** Two versions that wrote side by side would split every group. */
export function checkAnalysisVersion({ analysisVersion }: State, label: string): void {
  if (analysisVersion === ANALYSIS_VERSION) return;
  throw new TxErrorsError(
    'write_failed',
    `the search index in ${label} is of analysis version ${analysisVersion}, but this program has version ` +
      `${ANALYSIS_VERSION}; give all writers the same release, and to go back to an older one, start it once with --rebuild-search-index`,
  );
}

/** For a writer: drops an index of an older version, or any on demand. */
export async function openSearchIndex(
  seen: State,
  { mustRebuild, label }: { mustRebuild: boolean; label: string },
  locked: Locked,
): Promise<void> {
  const isDue = ({ analysisVersion }: State): boolean => mustRebuild || analysisVersion < ANALYSIS_VERSION;
  if (!isDue(seen)) return checkAnalysisVersion(seen, label);
  await locked(async (session, state) => {
    if (!isDue(state)) return;
    await session.run(sql`delete from totals; delete from kinds; delete from seen_groups`);
    const unindexedUpTo = state.coverage.failures > 0 ? headOf(state.coverage) : undefined;
    await saveState(session, { ...state, analysisVersion: ANALYSIS_VERSION, unindexedUpTo });
  });
}

/** Indexes the highest of the blocks that are still left out. Resolves with whether any may be left. */
export async function indexMore(session: Session, state: State): Promise<boolean> {
  if (state.unindexedUpTo === undefined) return false;
  const rows = await session.rows<{ height: number }>(sql`
    select height from entries where height <= ${state.unindexedUpTo}
    order by height desc limit ${FAILURES_PER_STEP}`);
  const heights = [...new Set(rows.map(({ height }) => height))];
  if (heights.length > 0) await indexBlocks(session, heights);
  const lowest = rows.length < FAILURES_PER_STEP ? 0 : Math.min(...heights);
  await saveState(session, { ...state, unindexedUpTo: lowest > 0 ? lowest - 1 : undefined });
  return lowest > 0;
}

async function indexBlocks(session: Session, heights: readonly number[]): Promise<void> {
  const blocks = (
    await findBlocks(
      session,
      heights.map((block) => ({ block })),
    )
  ).flatMap((found) => found() ?? []);
  const entries = blocks.flatMap((block) => block.errors.map((entry): PlacedEntry => ({ block, entry })));
  const analyses = new Analyses();
  const given = givenTable(entries, { ...POSITION, kind: ['text', ({ entry }) => analyses.bucketOf(entry)] });
  await session.run(sql`
    update entries e set kind = given.kind::uuid from ${given}
    where e.height = given.height and e.index = given.index and e.kind <> given.kind::uuid`);
  await insertAccounts(session, entries);
  await addBuckets(session, entries, analyses);
  await count(session, heights);
}

/** Under the commit lock. Their groups stay seen. */
export function forgetUnusedBuckets(session: Session): Promise<void> {
  return session.run(sql`
    delete from kinds where id = any (array(
      select id from kinds except select kind from totals where level = ${COARSE.number}
    ))`);
}
