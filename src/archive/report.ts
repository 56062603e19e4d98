import type { ReportBody } from '../model/schema/jobs.js';

/** The report of `export` or `import`. */
export interface ArchiveReportBody extends ReportBody {
  /** In the chunks that were moved or found in place. */
  blocks: number;
  /** `moved`: written or stored. `skipped`: there already. */
  chunks: { moved: number; skipped: number; refused: number };
  /** Of the chunks that were moved, compressed. */
  bytes: number;
  /** Of an export that had something to add. */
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
