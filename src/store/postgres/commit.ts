import { isDeepStrictEqual } from 'node:util';
import { clip, contains, heightsIn, intersect, type Ranges } from '../../base/ranges.js';
import { isId, type Id } from '../../model/ids.js';
import type { BlockRecord, BlockSummary } from '../../model/records.js';
import { isOnlyGrowth, logEntryOf, logEntryOfDrop } from '../changes.js';
import { heldHeights } from '../coverage.js';
import { editCoverage, type Decision } from '../coverage-edit.js';
import { chainAfter, decide, heightsReached, type Holdings } from '../decide.js';
import type { Alert, BlockResult, Commit, MetadataEntry } from '../store.js';
import { appendToLog } from './change-log.js';
import { addPartitions, dropPartition, inPartitions, readPartitions } from './partitions.js';
import { findBlocks, findSummaries } from './point-reads.js';
import { RangeReader } from './range-reads.js';
import { indexEntries, type Analyses } from './search-index/indexing.js';
import { recount } from './search-index/totals.js';
import type { Session } from './session.js';
import { between, givenTable, sql } from './sql.js';
import { newTag, saveState, type State } from './state.js';
import { entryEditOf, writeEntries, writeHeaders } from './write-blocks.js';

export interface Outcome {
  readonly results: BlockResult[];
  /** Undefined if nothing was written. */
  readonly saved: State['commit'] | undefined;
  readonly isLogged: boolean;
}

export interface CommitParts {
  readonly session: Session;
  /** Read under the commit lock. */
  readonly state: State;
  readonly analyses: Analyses;
  /** Log a commit of blocks even if it only adds to the tip, so that copies of a store part ways in their logs. */
  readonly mustLog: boolean;
  readonly maxLogWeight: number | undefined;
}

/** Does all of a commit but end its transaction. Undefined if it has only made partitions, and must be run again. */
export async function runCommit(parts: CommitParts, commit: Commit): Promise<Outcome | undefined> {
  const { session, state } = parts;
  const { drop, notes = [], delivered = [] } = commit;
  const decision = drop ? await runDrop(parts, drop) : decide(await readHoldings(parts, commit), commit);
  const { results, changes, dropped } = decision;
  if (await addPartitions(session, changes, state.partitionHeights)) return undefined;
  const { coverage, edits, newlyTried } = editCoverage(state.coverage, commit, decision);
  const chain = chainAfter(commit, state.chain);
  const changesHeights = changes.length > 0 || newlyTried !== 0 || dropped !== undefined;
  const changesMore =
    notes.length + delivered.length > 0 ||
    edits.some(([, { written, deleted }]) => written.length + deleted.length > 0) ||
    !isDeepStrictEqual([coverage.intended, chain], [state.coverage.intended, state.chain]);
  if (!changesHeights && !changesMore) return { results, saved: undefined, isLogged: false };

  await writeAlerts(
    session,
    changes.length > 0 ? await writeChanges(parts, commit, decision) : [],
    delivered,
  );
  if (notes.length > 0) await writeNotes(session, notes);
  const news = dropped
    ? logEntryOfDrop(dropped.heights, state.coverage)
    : logEntryOf(changes, state.coverage, commit.rewindTo);
  const isLogged = changesHeights && (parts.mustLog || !isOnlyGrowth(news));
  const after: State = {
    ...state,
    coverage,
    chain,
    tried: state.tried + newlyTried,
    metadataTag: notes.length > 0 ? newTag() : state.metadataTag,
    log: isLogged ? await appendToLog(session, state, news, parts.maxLogWeight) : state.log,
  };
  return { results, saved: await saveState(session, after, edits), isLogged };
}

/** Reads beforehand all that `decide` will ask about. */
async function readHoldings({ session, state }: CommitParts, commit: Commit): Promise<Holdings> {
  const { coverage, notes } = state;
  const held = heldHeights(coverage);
  const blocks = new Map<number, BlockRecord>();
  const reader = new RangeReader(session, coverage);
  const summaries: BlockSummary[][] = [];
  for (const range of intersect(heightsReached(coverage, commit), held)) {
    if (commit.redraw) summaries.push(await reader.summaries(range));
    else for await (const block of reader.blocks(range)) blocks.set(block.height, block);
  }
  const met = [...new Set(commit.blocks.map(({ height }) => height))].filter((height) =>
    contains(held, height),
  );
  for (const found of met.length > 0
    ? await findBlocks(
        session,
        met.map((block) => ({ block })),
      )
    : []) {
    const block = found();
    if (block) blocks.set(block.height, block);
  }

  const heightsById = new Map<Id, number>([...blocks.values()].map(({ id, height }) => [id, height]));
  const newIds = commit.blocks.map(({ id }) => id).filter((id) => !heightsById.has(id) && isId(id));
  for (const found of newIds.length > 0 ? await findSummaries(session, newIds) : []) {
    const block = found();
    if (block) heightsById.set(block.id, block.height);
  }
  return {
    coverage,
    notes,
    block: (height) => blocks.get(height),
    heightOf: (id) => heightsById.get(id),
    blocksIn: (ranges: Ranges) =>
      [...heightsIn(intersect(ranges, held))].flatMap((height) => blocks.get(height) ?? []),
    factsIn: () => summaries.flat(),
  };
}

/** Gives the alerts that the changes raise. */
async function writeChanges(
  { session, state, analyses }: CommitParts,
  { onNewGroup, watchedContract }: Commit,
  { changes }: Decision,
): Promise<Alert[]> {
  const edit = entryEditOf(changes);
  await inPartitions(session, changes, state.partitionHeights, async () => {
    await writeHeaders(session, changes);
    await writeEntries(session, edit, analyses.bucketOf);
  });
  const newGroups = await indexEntries(session, state, changes, { edit, analyses, watchedContract });
  return state.unindexedUpTo === undefined
    ? newGroups.flatMap((failures) => onNewGroup?.(failures) ?? [])
    : [];
}

async function runDrop(
  { session, state }: CommitParts,
  { heights, isUnwanted }: NonNullable<Commit['drop']>,
): Promise<Decision> {
  const nothing = { results: [], changes: [], emptied: [] };
  const partitions = await readPartitions(session, state.partitionHeights);
  const partition = partitions.find((candidate) => isDeepStrictEqual(candidate.heights, heights));
  const isHeld = clip(heldHeights(state.coverage), heights).length > 0;
  if (!partition?.blocks || !isHeld || !isUnwanted(partition, state.notes)) return nothing;
  await session.run(sql`delete from revisions where ${between(sql`height`, heights)}`);
  await recount(session, [heights], state.unindexedUpTo, { isEmptied: true });
  // This comes last, because readers wait from here until the commit ends.
  await dropPartition(session, heights);
  return { ...nothing, dropped: { heights, failures: partition.failures } };
}

async function writeAlerts(
  session: Session,
  alerts: readonly Alert[],
  delivered: readonly string[],
): Promise<void> {
  if (delivered.length > 0) await session.run(sql`delete from alerts where id = any (${delivered}::text[])`);
  if (alerts.length === 0) return;
  const given = givenTable(alerts, { id: ['text', ({ id }) => id], body: ['text', ({ body }) => body] });
  await session.run(sql`insert into alerts select * from ${given} on conflict do nothing`);
}

async function writeNotes(session: Session, notes: readonly MetadataEntry[]): Promise<void> {
  const last = [...new Map(notes.map((note) => [note.name, note])).values()];
  const given = givenTable(last, {
    name: ['text', ({ name }) => name],
    body: ['text', ({ text }) => text ?? null],
  });
  await session.run(sql`delete from notes where name = any (${last.map(({ name }) => name)}::text[])`);
  await session.run(sql`insert into notes select * from ${given} where body is not null`);
}
