import { formatDuration } from '../../base/quantities.js';
import type { HeightRange } from '../../base/ranges.js';
import { isCallFailure } from '../../flow/call-error.js';
import type { BlockHeader } from '../../flow/ids.js';
import type { ReportBody } from '../../schema/jobs.js';
import { findingOf } from '../../schema/ranges.js';
import type { NetworkInfo } from '../../sources/network-info.js';
import type { Sources } from '../../sources/sources.js';

const RECENT_HEAD_MS = 600_000;
/** A few block intervals. */
const WATCH_MS = 2500;

const QUERY_MODE_NOTE =
  'without Execution nodes, the Access node gives transaction results only with ' +
  '--tx-result-query-mode=local-only (or failover) and --execution-data-indexing-enabled; that was not checked';

export function wholeSpork(network: NetworkInfo, sealedHeight: number): HeightRange {
  return { from: network.sporkRootHeight ?? network.firstHeight, to: sealedHeight };
}

/** Turns the check of a whole spork into the answer to "may the Execution nodes go?". */
export async function shutdownVerdict(
  report: ReportBody,
  checked: HeightRange,
  network: NetworkInfo,
  sources: Sources,
  watch: (ms: number) => Promise<void>,
): Promise<ReportBody> {
  const findings = [...report.findings];
  const notes = [...report.notes];
  const unproven = (detail: string): void =>
    void findings.push({ kind: 'unproven', blocks: 0, ranges: [], detail });
  if (network.sporkRootHeight === undefined) {
    unproven(
      `the Access node does not say whether the spork began at its first block, ${network.firstHeight}; set --spork-root-height`,
    );
  }
  try {
    let head = await sources.access.sealedHeader();
    // A quick check can fall between two blocks of a chain that is still running.
    if (findings.length === 0 && head.height === checked.to && ageOf(head) < RECENT_HEAD_MS) {
      await watch(WATCH_MS);
      head = await sources.access.sealedHeader();
    }
    const later = head.height > checked.to ? [{ from: checked.to + 1, to: head.height }] : [];
    findings.push(...findingOf('unproven', later, 'sealed during the check, so the spork has not ended'));
    const ageMs = ageOf(head);
    if (later.length === 0 && ageMs < RECENT_HEAD_MS) {
      notes.push(
        `the last sealed block is only ${formatDuration(ageMs)} old; make sure that the spork has ended`,
      );
    }
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    unproven(`the head could not be read again after the check (${error.message})`);
  }
  const ok = findings.length === 0;
  const answer = ok
    ? 'The Execution nodes of this spork may be switched off.'
    : 'Do NOT switch the Execution nodes off yet.';
  return {
    ...report,
    ok,
    summary: `${report.summary} ${answer}`,
    findings,
    notes: [...notes, QUERY_MODE_NOTE],
  };
}

function ageOf({ timestamp }: BlockHeader): number {
  return Math.max(0, Date.now() - timestamp.getTime());
}
