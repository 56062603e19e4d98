import { isErrorCode, TxErrorsError } from '../../base/errors.js';
import type { RangeRequest } from '../../base/range-request.js';
import { countHeights, type HeightRange, type Ranges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { Id } from '../ids.js';
import type { CoveringRangeBody, RangeBody } from './bodies.js';
import { coveringBodies, formatRangeBodies } from './ranges.js';

export const MAX_SAMPLE = 1_000_000;

export interface BackfillRequest extends RangeRequest {
  readonly type: 'backfill';
  /** The default is every node, in the usual order. */
  readonly executionNodeIds?: readonly Id[];
  readonly rewrite?: boolean;
  /** The default is the instance's own setting. */
  readonly crossCheck?: boolean;
  /** Adds accounts even if the instance does not index them itself. */
  readonly indexAccounts?: boolean;
  readonly dryRun?: boolean;
}

export interface VerifyRequest extends RangeRequest {
  readonly type: 'verify';
  readonly sample?: number;
  readonly crossCheck?: boolean;
  readonly shutdown?: boolean;
  readonly record?: boolean;
}

export type JobRequest = BackfillRequest | VerifyRequest;

/** A set of heights that have the same problem. */
export interface FindingBody {
  /**
   * `missing`, `placeholder`, `partial` and `pruned`: their state. `kept`: a rewrite failed, and the old block stays.
   * `damaged`: the store contradicts itself. `mismatch`: it contradicts the nodes. `unproven`: no node could say.
   * `no_accounts`: stored without the accounts that were asked for. `refused`: a file of an archive is unsound.
   */
  kind:
    | 'missing'
    | 'placeholder'
    | 'partial'
    | 'pruned'
    | 'kept'
    | 'damaged'
    | 'mismatch'
    | 'unproven'
    | 'no_accounts'
    | 'refused';
  /** This count is exact, even where ranges are joined. */
  blocks: number;
  ranges: CoveringRangeBody[];
  /** The cause, or the first of several. */
  detail: string | null;
}

export interface ReportBody {
  /** Every height is complete, or proved; after a dry run, the request is valid. */
  ok: boolean;
  range: RangeBody | null;
  /** What was done, for people. */
  summary: string;
  findings: FindingBody[];
  notes: string[];
}

/** The numbers are blocks. A job updates them as it runs. */
export interface JobProgress {
  total: number;
  done: number;
  /** The work that is divided among the nodes of several sporks. It comes on top of the two numbers above. */
  sporks?: SporkProgress[];
}

export interface SporkProgress {
  heights: HeightRange;
  total: number;
  done: number;
  /** The spork's node is down. */
  isWaiting: boolean;
}

export interface ProgressBody {
  total: number;
  done: number;
  blocks_per_second: number;
  seconds_left: number | null;
}

export interface JobBody {
  id: string;
  /** The command itself runs an export or an import, so no server lists those. */
  type: JobRequest['type'] | 'export' | 'import';
  /** `done` means that it ran to its end; the report says with what result. */
  state: 'running' | 'done' | 'cancelled' | 'failed';
  started_at: string;
  ended_at: string | null;
  /** `sporks` is there with `--historical-access-addr`, oldest first. `waiting` means that the spork's node is down. */
  progress: ProgressBody & { sporks?: (ProgressBody & { range: RangeBody; waiting: boolean })[] };
  report: ReportBody | null;
  error: { reason: string; message: string } | null;
}

/** The report of a job that has ended. Throws the job's error if it has none. */
export function reportOf({ report, error }: JobBody): ReportBody {
  if (report) return report;
  throw new TxErrorsError(
    isErrorCode(error?.reason) ? error.reason : 'internal',
    error?.message ?? 'the job has no report',
  );
}

/** A request that has been checked and can be run once. When `signal` aborts, it reports what it has done. */
export type PlannedJob = (progress: JobProgress, signal: AbortSignal) => Promise<ReportBody>;

/** What the admin listener can do. A request that is refused changes nothing. */
export interface AdminControls {
  start(request: JobRequest): Promise<JobBody>;
  /** Newest first. */
  jobs(): JobBody[];
  job(id: string): JobBody;
  /** Resolves when the job has ended, in whatever way. */
  finished(id: string): Promise<JobBody>;
  cancel(id: string): Promise<JobBody>;
  isPaused(): boolean;
  setPaused(isPaused: boolean): void;
}

/** Gives a list of one finding, or an empty list if there are no heights. */
export function findingOf(kind: FindingBody['kind'], ranges: Ranges, detail?: string): FindingBody[] {
  if (ranges.length === 0) return [];
  return [{ kind, blocks: countHeights(ranges), ranges: coveringBodies(ranges), detail: detail ?? null }];
}

export function formatFinding({ kind, blocks, ranges, detail }: FindingBody, mostRanges?: number): string {
  const count = ranges.some(({ joined }) => joined) ? `${counted(blocks, 'block')} ` : '';
  return `${kind}${ranges.length > 0 ? ` ${count}${formatRangeBodies(ranges, mostRanges)}` : ''}${detail ? `: ${detail}` : ''}`;
}
