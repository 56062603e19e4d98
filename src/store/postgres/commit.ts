import { isDeepStrictEqual } from 'node:util';
import { contains, intersect } from '../../base/ranges.js';
import type { BlockRecord } from '../../model/records.js';
import type { MetadataEntry } from '../commands.js';
import { heldHeights } from '../coverage.js';
import type { Alert } from '../new-groups.js';
import type { CommitPlan, CommitReader } from '../planner.js';
import { appendToLog } from './change-log.js';
import { dropPartition, inPartitions, readPartitions } from './partitions.js';
import { findBlocks, findSummaries } from './point-reads.js';
import { RangeReader } from './range-reads.js';
import { indexEntries, type Analyses } from './search-index/indexing.js';
import { recount } from './search-index/totals.js';
import type { Session } from './session.js';
import { between, givenTable, sql } from './sql.js';
import { newTag, saveState, type State } from './state.js';
import { entryEditOf, writeEntries, writeHeaders } from './write-blocks.js';

/** Writes a plan within the caller's transaction. Gives the new commit, or undefined if the plan changes nothing. */
export async function writePlan(
  session: Session,
  state: State,
  plan: CommitPlan,
  { analyses, maxLogWeight }: { analyses: Analyses; maxLogWeight?: number },
): Promise<State['commit'] | undefined> {
  const { changes, coverage, rangeEdits, metadata, alerts, deliveredAlerts, logEntry, droppedPartition } =
    plan;
  const isEmpty = [changes, rangeEdits, metadata, deliveredAlerts].every((list) => list.length === 0);
  if (isEmpty && !plan.chain && isDeepStrictEqual(coverage.intended, state.coverage.intended))
    return undefined;

  if (changes.length > 0) {
    const edit = entryEditOf(changes);
    await inPartitions(session, changes, state.partitionHeights, async () => {
      await writeHeaders(session, changes);
      await writeEntries(session, edit, analyses.bucketOf);
    });
    await indexEntries(session, state, changes, edit, analyses);
  }
  if (droppedPartition) {
    await session.run(sql`delete from revisions where ${between(sql`height`, droppedPartition)}`);
    await recount(session, [droppedPartition], state.unindexedUpTo, { isEmptied: true });
    // This comes last, because readers wait from here until the commit ends.
    await dropPartition(session, droppedPartition);
  }
  if (alerts.length > 0) await writeAlerts(session, alerts);
  if (deliveredAlerts.length > 0)
    await session.run(sql`delete from alerts where id = any (${deliveredAlerts}::text[])`);
  if (metadata.length > 0) await writeMetadata(session, metadata);
  const after: State = {
    ...state,
    coverage,
    chain: plan.chain ?? state.chain,
    tried: state.tried + plan.newlyTried,
    metadataTag: metadata.length > 0 ? newTag() : state.metadataTag,
    log: logEntry ? await appendToLog(session, state, logEntry, maxLogWeight) : state.log,
  };
  return saveState(session, after, rangeEdits);
}

export function readerOf(session: Session, state: State, hasLogged: boolean): CommitReader {
  const held = heldHeights(state.coverage);
  return {
    state,
    hasLogged,
    async blocksAt(heights) {
      const refs = heights.filter((height) => contains(held, height)).map((block) => ({ block }));
      return refs.length > 0 ? (await findBlocks(session, refs)).flatMap((found) => found() ?? []) : [];
    },
    async blocksIn(ranges) {
      const reader = new RangeReader(session, state.coverage);
      const blocks: BlockRecord[] = [];
      for (const range of intersect(ranges, held))
        for await (const block of reader.blocks(range)) blocks.push(block);
      return blocks;
    },
    heightsOf: async (ids) =>
      ids.length > 0 ? (await findSummaries(session, ids)).map((found) => found()?.height) : [],
    partitions: () => readPartitions(session),
    async seenAmong(keys) {
      const statement = sql`select mark from seen_groups where mark = any (${keys}::text[])`;
      return (await session.rows<{ mark: string }>(statement)).map(({ mark }) => mark);
    },
  };
}

async function writeAlerts(session: Session, alerts: readonly Alert[]): Promise<void> {
  const given = givenTable(alerts, { id: ['text', ({ id }) => id], body: ['text', ({ body }) => body] });
  await session.run(sql`insert into alerts select * from ${given} on conflict do nothing`);
}

async function writeMetadata(session: Session, entries: readonly MetadataEntry[]): Promise<void> {
  const given = givenTable(entries, {
    name: ['text', ({ name }) => name],
    body: ['text', ({ text }) => text ?? null],
  });
  await session.run(sql`delete from notes where name = any (${entries.map(({ name }) => name)}::text[])`);
  await session.run(sql`insert into notes select * from ${given} where body is not null`);
}
