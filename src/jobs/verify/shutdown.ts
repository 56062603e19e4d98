import { sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { invalidArgument } from '../../base/errors.js';
import { clip, formatRanges, normalize, subtract, type HeightRange } from '../../base/ranges.js';
import { sporkOf } from '../../ingest/chain-binding.js';
import type { Chain } from '../../model/chains.js';
import type { BlockHeader } from '../../model/ids.js';
import { findingOf, type FindingBody, type ReportBody, type VerifyRequest } from '../../model/schema/jobs.js';
import type { NetworkInfo } from '../../nodes/network-info.js';
import { isCallFailure } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';
import { triedHeights, type Coverage } from '../../store/coverage.js';
import { unproven } from '../gap-findings.js';

const RECENT_HEAD_MS = 600_000;
/** A chain that still runs seals a few blocks in this time. */
const WATCH_MS = 2500;

const QUERY_MODE_NOTE =
  'without Execution nodes, the Access node gives transaction results only with ' +
  '--tx-result-query-mode=local-only (or failover) and --execution-data-indexing-enabled; that was not checked';

export interface SporkScope {
  readonly network: NetworkInfo;
  readonly range: HeightRange;
  /** What the store and the node's description leave in doubt, whatever the check finds. */
  readonly doubts: FindingBody[];
  /** The root of the store's next spork, if it has one. */
  readonly nextRoot: number | undefined;
  /** The request names the top of `range` as the spork's end. */
  readonly isEndGiven: boolean;
}

/** The Access node's spork, up to the highest height that the node, the store or the user knows of. */
export function sporkScope(
  { startHeight, endHeight }: VerifyRequest,
  network: NetworkInfo,
  sealedHeight: number,
  store: { coverage: Coverage; chain: Chain | undefined },
): SporkScope {
  const { coverage, chain } = store;
  const from = sporkOf(network).rootHeight;
  const nextRoot = chain?.sporks.find(({ rootHeight }) => rootHeight > sealedHeight)?.rootHeight;
  for (const [flag, height = from] of [
    ['--start-height', startHeight],
    ['--end-height', endHeight],
  ] as const) {
    if (height >= 0 && (height < from || height >= (nextRoot ?? Infinity))) {
      throw invalidArgument(
        `${flag} is ${height}, but the Access node's spork is the one from height ${from}; use a node of the spork that you mean`,
      );
    }
  }
  const storeTop = nextRoot === undefined ? coverage.intended?.to : undefined;
  const heldTop = clip(triedHeights(coverage), { from, to: (nextRoot ?? Infinity) - 1 }).at(-1)?.to;
  const to = Math.max(sealedHeight, storeTop ?? 0, heldTop ?? 0, endHeight ?? 0);
  const firstHeight = Math.min(chain?.sporks[0]?.rootHeight ?? from, coverage.intended?.from ?? from);
  const earlier = normalize([{ from: firstHeight, to: from - 1 }]);
  // The node's address may have just moved on from an earlier spork, unless the request names this one.
  const earlierGaps = (startHeight ?? -1) >= 0 ? [] : subtract(earlier, coverage.complete);
  const whichSpork = `the Access node has moved on to the spork from height ${from}; if you mean that one, give --start-height ${from}`;
  const doubts = findingOf('unproven', earlierGaps, `an earlier spork is not complete, and ${whichSpork}`);
  const isEndGiven = endHeight === to;
  if (nextRoot !== undefined && !isEndGiven) {
    const remedy = `if this one ends at ${to}, and another lies between, give --end-height ${to}`;
    doubts.push(
      ...unprovenAbove(to, nextRoot - 1, `the store's next spork begins only after these; ${remedy}`),
    );
  }
  if (network.sporkRootHeight === undefined) {
    const doubt = `the Access node does not say whether the spork began at its first block, ${network.firstHeight}`;
    const remedy = "look the root up in Flow's list of sporks, and give it as --spork-root-height";
    doubts.push(unproven(`${doubt}; ${remedy}`));
  }
  return { network, range: { from, to }, doubts, nextRoot, isEndGiven };
}

/** Turns the check of a whole spork into the answer to "may the Execution nodes go?". */
export async function shutdownVerdict(
  report: ReportBody,
  scope: SporkScope,
  sources: Sources,
  { clock, signal }: Context,
): Promise<ReportBody> {
  const { network, range } = scope;
  const { access } = sources;
  const findings = [...report.findings, ...scope.doubts];
  const notes = [...report.notes];
  if (network.isRootOnTrust)
    notes.push(`the spork's root, ${range.from}, was taken on trust from --spork-root-height`);
  try {
    let head = await access.sealedHeader();
    // A quick check can fall between two blocks of a chain that is still running.
    if (findings.length === 0 && head.height === range.to && isRecent(head)) {
      await sleep(clock, WATCH_MS, signal);
      head = await access.sealedHeader();
    }
    findings.push(
      ...unprovenAbove(range.to, head.height, 'sealed during the check, so the spork has not ended'),
      ...unprovenAbove(
        head.height,
        range.to,
        'the Access node is behind, so it cannot say where the spork ends',
      ),
      ...(await doubtsAboutTheEnd(head, scope, sources, signal)),
    );
    notes.push(`the Access node's last sealed block is ${head.height}, of ${head.timestamp.toISOString()}`);
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    findings.push(unproven(`the head could not be read again after the check (${error.message})`));
  }
  const ok = findings.length === 0;
  const spork = `the ${network.chainId} spork of heights ${formatRanges([range])}`;
  const answer = ok
    ? `The Execution nodes of ${spork} may be switched off.`
    : 'Do NOT switch the Execution nodes off yet.';
  notes.push(QUERY_MODE_NOTE);
  return { ...report, ok, summary: `${answer} ${report.summary}`, findings, notes };
}

/** An Access node that has stalled looks like one whose spork has ended, so the Execution nodes are asked too. */
async function doubtsAboutTheEnd(
  head: BlockHeader,
  { range, nextRoot, isEndGiven }: SporkScope,
  { executionNodes }: Sources,
  signal: AbortSignal,
): Promise<FindingBody[]> {
  const answers = await Promise.all(executionNodes.all.map((node) => node.sealedHead(signal)));
  // A node that has moved on to the next spork says nothing about this one.
  const heads = answers.flatMap((answer) => (answer && answer.height < (nextRoot ?? Infinity) ? answer : []));
  const highest = Math.max(...heads.map(({ height }) => height));
  const known = Math.max(range.to, head.height);
  if (highest > known)
    return unprovenAbove(known, highest, 'an Execution node has sealed these, and the Access node has not');
  const isProved = isEndGiven || nextRoot !== undefined || heads.some(({ id }) => id === head.id);
  if (isProved || head.height !== range.to) return [];
  const remedy = "name one with --execution-nodes, or give the spork's last height as --end-height";
  return [unproven(`no Execution node confirms that the spork ends at ${head.height}; ${remedy}`)];
}

function unprovenAbove(height: number, to: number, detail: string): FindingBody[] {
  return findingOf('unproven', normalize([{ from: height + 1, to }]), detail);
}

function isRecent({ timestamp }: BlockHeader): boolean {
  return Date.now() - timestamp.getTime() < RECENT_HEAD_MS;
}
