import type { ArchiveReportBody } from '../schema/archive.js';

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
