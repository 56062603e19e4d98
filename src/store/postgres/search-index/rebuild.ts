import { ANALYSIS_VERSION } from '../../../analysis/index.js';
import { TxErrorsError } from '../../../base/errors.js';
import { headOf } from '../../coverage.js';
import { heightToRebuildFrom, nextRebuildStep, REBUILD_STEP } from '../../index-rebuild.js';
import { findBlocks } from '../point-reads.js';
import type { Session } from '../session.js';
import { givenTable, sql } from '../sql.js';
import { saveState, type State } from '../state.js';
import { insertAccounts, POSITION, type PlacedEntry } from '../write-blocks.js';
import { addBuckets, Analyses } from './indexing.js';
import { COARSE, count } from './totals.js';

type Locked = (work: (session: Session, state: State) => Promise<void>) => Promise<void>;

/** A process of another analysis version than the index's treats every height as not indexed. */
export function unindexedUpToFor({ analysisVersion, unindexedUpTo, coverage }: State): number | undefined {
  return analysisVersion === ANALYSIS_VERSION ? unindexedUpTo : headOf(coverage);
}

/** Refuses a writer of another analysis version, because two versions side by side would split every group. */
export function checkAnalysisVersion({ analysisVersion }: State, label: string): void {
  if (analysisVersion === ANALYSIS_VERSION) return;
  throw new TxErrorsError(
    'write_failed',
    `the search index in ${label} is of analysis version ${analysisVersion}, but this program has version ` +
      `${ANALYSIS_VERSION}; give all writers the same release, and to go back to an older one, start it once with --rebuild-search-index`,
  );
}

/** A writer calls this on opening. It drops an index of an older version, or any index on demand. */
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
    const unindexedUpTo = heightToRebuildFrom(state.coverage);
    await saveState(session, { ...state, analysisVersion: ANALYSIS_VERSION, unindexedUpTo });
  });
}

/** Indexes the highest of the blocks that are still left out, and resolves with whether any are left. */
export async function indexMore(session: Session, state: State): Promise<boolean> {
  if (state.unindexedUpTo === undefined) return false;
  const { blocks, unindexedUpTo } = await nextRebuildStep(state, async (top) => ({
    // The step ends with the last of these rows, so fewer rows mean that there are no more.
    lowest: 0,
    blocks: await session.rows<{ height: number; failures: number }>(sql`
      select height, count(*) as failures
      from (select height from entries where height <= ${top} order by height desc limit ${REBUILD_STEP.failures}) e
      group by height order by height desc`),
  }));
  const heights = blocks.map(({ height }) => height);
  if (heights.length > 0) await indexBlocks(session, heights);
  await saveState(session, { ...state, unindexedUpTo });
  return unindexedUpTo !== undefined;
}

async function indexBlocks(session: Session, heights: readonly number[]): Promise<void> {
  const requests = heights.map((block) => ({ block }));
  const blocks = (await findBlocks(session, requests)).flatMap((found) => found() ?? []);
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

/** Deletes the buckets that have no failure left; their groups stay seen. The caller must hold the commit lock. */
export function forgetUnusedBuckets(session: Session): Promise<void> {
  return session.run(sql`
    delete from kinds where id = any (array(
      select id from kinds except select kind from totals where level = ${COARSE.number}
    ))`);
}
