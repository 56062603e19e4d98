import type { HeightRange } from '../base/ranges.js';
import { findingOf, type FindingBody, type ReportBody } from '../model/schema/jobs.js';
import { gapsIn, type Coverage } from '../store/coverage.js';

/** The report of `export` or `import`. */
export interface ArchiveReportBody extends ReportBody {
  /** The blocks in the chunks that were moved or skipped. */
  blocks: number;
  /** `moved`: written or stored. `skipped`: there already. */
  chunks: { moved: number; skipped: number; refused: number };
  /** The compressed size of the chunks that were moved. */
  bytes: number;
  /** The name of the new manifest, if an export had something to add. */
  manifest?: string;
}

export function emptyReport(): ArchiveReportBody {
  return {
    ok: false,
    range: null,
    summary: '',
    findings: [],
    notes: [],
    blocks: 0,
    chunks: { moved: 0, skipped: 0, refused: 0 },
    bytes: 0,
  };
}

/** Names the heights of `range` that are not complete, with one finding for each state. */
export function gapFindings(coverage: Coverage, range: HeightRange): FindingBody[] {
  const gaps = gapsIn(coverage, range);
  return (['missing', 'placeholder', 'partial', 'pruned'] as const).flatMap((kind) => {
    const ranges = gaps.filter(({ state }) => state === kind);
    return findingOf(kind, ranges);
  });
}
