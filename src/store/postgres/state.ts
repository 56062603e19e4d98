import { randomBytes } from 'node:crypto';
import { groupBy } from '../../base/collections.js';
import { countHeights, type HeightRange } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { Metadata } from '../commands.js';
import { CorruptionError } from '../corruption.js';
import { triedHeights, type Coverage } from '../coverage.js';
import { coverageOf, listsIn, type CoverageEdit, type RangeKind } from '../coverage-edit.js';
import { newerFormat } from './errors.js';
import { FORMAT_VERSION } from './migrations.js';
import type { Session } from './session.js';
import { givenTable, sql } from './sql.js';

/** A process that has missed more commits than this reads all ranges again. */
const COMMITS_KEPT = 256;

export interface LogState extends HeightRange {
  /** The tag of the latest change. */
  readonly tag: string;
  readonly weight: number;
}

/** The part of a store that each process keeps in memory, as one commit left it. */
export interface State {
  readonly commit: { readonly number: number; readonly tag: string };
  /** The tag of each logged change begins with this id. */
  readonly storeId: string;
  readonly isReplica: boolean;
  readonly partitionHeights: number;
  readonly coverage: Coverage;
  /** The number of heights in the coverage. It is stored apart from the ranges, so that a lost range is noticed. */
  readonly tried: number;
  readonly chain: Chain | undefined;
  readonly metadata: Metadata;
  readonly metadataTag: string;
  readonly log: LogState;
  readonly analysisVersion: number;
  readonly unindexedUpTo: number | undefined;
}

/** A null for the last height deletes the range that begins at `first`. */
type RangeRow = readonly [kind: RangeKind, first: number, last: number | null];

interface StateRow extends Omit<State, 'coverage' | 'chain' | 'metadata' | 'unindexedUpTo'> {
  format: number;
  failures: number;
  intended: HeightRange | null;
  chain: Chain | null;
  unindexedUpTo: number | null;
  isContinued: boolean;
  /** Each commit's edits if `isContinued`, or else one list of all ranges. */
  edits: (RangeRow[] | null)[] | null;
  /** Null if the metadata has not changed. */
  notes: Record<string, string> | null;
}

export function newTag(): string {
  return randomBytes(6).toString('hex');
}

/** Every read asks the database, so none is stale. Only what has changed since the last one is sent. */
export class StateReader {
  #latest: State | undefined;

  constructor(private readonly label: string) {}

  async read(session: Session): Promise<State> {
    const known = this.#latest;
    const [number, tag] = [String(known?.commit.number ?? -1), known?.commit.tag ?? ''];
    const [row] = await session.rows<StateRow>(
      sql`
      select (select max(version) from format_versions) as format, pg_is_in_recovery() as "isReplica",
        store_id as "storeId", partition_heights as "partitionHeights", tried, failures, chain,
        notes_tag as "metadataTag", analysis_version as "analysisVersion", unindexed_up_to as "unindexedUpTo",
        is_continued as "isContinued",
        json_build_object('number', commit_number, 'tag', (select tag from commits where number = commit_number))
          as "commit",
        case when intended_from is not null then json_build_object('from', intended_from, 'to', intended_to) end
          as intended,
        json_build_object('from', log_from, 'to', log_to, 'tag', log_tag, 'weight', log_weight) as log,
        case when is_continued then (select json_agg(edits order by number) from commits where number > ${number})
          else (select json_build_array(json_agg(json_build_array(kind, first_height, last_height))) from ranges)
        end as edits,
        case when notes_tag is distinct from ${known?.metadataTag ?? null}
          then (select coalesce(json_object_agg(name, body), '{}') from notes)
        end as notes
      from state, (select exists (select from commits where number = ${number} and tag = ${tag})) c (is_continued)`,
      'state',
    );
    if (!row) throw new CorruptionError('its state is missing');
    if (row.format > FORMAT_VERSION) throw newerFormat(this.label, row.format, FORMAT_VERSION);
    if (known?.commit.tag === row.commit.tag && known.isReplica === row.isReplica) return known;
    const state = stateIn(row, known);
    // After a restore or a failover, the latest commit can have a lower number.
    if (!row.isContinued || state.commit.number >= (this.#latest?.commit.number ?? -1)) this.#latest = state;
    return state;
  }
}

function stateIn(row: StateRow, known: State | undefined): State {
  const { isContinued, edits, notes, intended, failures, chain, unindexedUpTo, ...rest } = row;
  const lists = listsIn(isContinued && known ? known.coverage : {});
  const rows = edits?.flatMap((ranges) => ranges ?? []) ?? [];
  for (const [kind, ofKind] of groupBy(rows, ([kind]) => kind)) {
    const ends = new Map(ofKind.map(([, from, to]) => [from, to]));
    lists[kind] = lists[kind]
      .filter(({ from }) => !ends.has(from))
      .concat([...ends].flatMap(([from, to]) => (to === null ? [] : { from, to })))
      .sort((a, b) => a.from - b.from);
  }
  const coverage = coverageOf(lists, { intended: intended ?? undefined, failures });
  const covered = isContinued ? row.tried : countHeights(triedHeights(coverage));
  if (covered !== row.tried)
    throw new CorruptionError(`it has tried ${row.tried} heights, but its ranges cover ${covered}`);
  const metadata = known && !notes ? known.metadata : new Map(Object.entries(notes ?? {}));
  return {
    ...rest,
    coverage,
    metadata,
    chain: chain ?? undefined,
    unindexedUpTo: unindexedUpTo ?? undefined,
  };
}

/** Writes the new state as the last step of a commit. `state` still has the number of the previous commit. */
export async function saveState(
  session: Session,
  state: State,
  edits: CoverageEdit['rangeEdits'] = [],
): Promise<State['commit']> {
  const { coverage, log } = state;
  const commit = { number: state.commit.number + 1, tag: newTag() };
  const rows = netRows(edits);
  const given = givenTable(rows, {
    kind: ['text', ([kind]) => kind],
    first_height: ['bigint', ([, first]) => first],
    last_height: ['bigint', ([, , last]) => last],
  });
  await session.run(sql`
    with edits as (select * from ${given}),
      ended as (
        delete from ranges r using edits e
        where e.last_height is null and r.kind = e.kind and r.first_height = e.first_height
      ),
      written as (
        insert into ranges select * from edits where last_height is not null
        on conflict (kind, first_height) do update set last_height = excluded.last_height
      ),
      noted as (insert into commits values (${commit.number}, ${commit.tag}, ${JSON.stringify(rows)})),
      forgotten as (delete from commits where number = ${commit.number - COMMITS_KEPT})
    update state set commit_number = ${commit.number}, tried = ${state.tried}, failures = ${coverage.failures},
      intended_from = ${coverage.intended?.from ?? null}, intended_to = ${coverage.intended?.to ?? null},
      chain = ${state.chain ? JSON.stringify(state.chain) : null}, notes_tag = ${state.metadataTag},
      log_from = ${log.from}, log_to = ${log.to}, log_tag = ${log.tag}, log_weight = ${log.weight},
      analysis_version = ${state.analysisVersion}, unindexed_up_to = ${state.unindexedUpTo ?? null}`);
  return commit;
}

/** Whether a commit whose answer was lost has taken place. Only the last `COMMITS_KEPT` commits are known. */
export async function hasCommit(session: Session, { number, tag }: State['commit']): Promise<boolean> {
  return (await session.rows(sql`select from commits where number = ${number} and tag = ${tag}`)).length > 0;
}

/** Gives one row for each range, as the last edit leaves it. */
function netRows(edits: CoverageEdit['rangeEdits']): RangeRow[] {
  const rows = new Map<string, RangeRow>();
  for (const [kind, { deleted, written }] of edits) {
    for (const from of deleted) rows.set(`${kind} ${from}`, [kind, from, null]);
    for (const { from, to } of written) rows.set(`${kind} ${from}`, [kind, from, to]);
  }
  return [...rows.values()];
}
