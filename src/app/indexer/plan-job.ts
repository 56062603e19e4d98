import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { demandsEveryHeight, requestedRange } from '../../base/range-request.js';
import { hull, type HeightRange } from '../../base/ranges.js';
import type { Config } from '../../config/options.js';
import { checkSameChain, rememberChain, type ChainFacts } from '../../ingest/chain-binding.js';
import { AccountsBackfill, dryRunWithAccounts } from '../../jobs/accounts-backfill.js';
import { Backfill, dryRun, type BackfillPlan } from '../../jobs/backfill.js';
import { backfillRange } from '../../jobs/backfill-range.js';
import { shutdownVerdict, sporkScope } from '../../jobs/verify/shutdown.js';
import { Verification } from '../../jobs/verify/verification.js';
import { localVerifiedStore, type VerifiedStore } from '../../jobs/verify/verified-store.js';
import type { Id } from '../../model/ids.js';
import type {
  BackfillRequest,
  JobRequest,
  ReportBody,
  PlannedJob,
  VerifyRequest,
} from '../../model/schema/jobs.js';
import { blocksInFlight } from '../../nodes/pacer.js';
import type { Sources } from '../../nodes/sources.js';
import { requireRecount } from '../../retention/guard.js';
import { LIMITS_KEY } from '../../retention/limits.js';
import { triedHeights, NOTHING_HELD, type Coverage } from '../../store/coverage.js';
import type { StoreBackend } from '../../store/store.js';
import type { Writer } from '../../store/writer/writer.js';
import { needsWritableStore, type Mode } from '../mode.js';
import type { ChainSession } from './chain-session.js';
import { protectionInForce } from './retention.js';

/** A server's store, as its public routes show it. */
export type RemoteSubject = VerifiedStore & ChainFacts;

export interface JobParts {
  readonly config: Config;
  readonly mode: Mode;
  /** Its calls wait while the database is away. */
  readonly store: StoreBackend | undefined;
  readonly writer: Writer | undefined;
  readonly session: ChainSession;
  /** Whether this process has retention limits. */
  readonly hasLimits: boolean;
  /** When, by the clock, a call to the store last had to wait. */
  readonly lastWaitedAt: () => number;
}

const NOTHING_TO_VERIFY: ReportBody = {
  ok: false,
  range: null,
  summary: 'Nothing is stored, so nothing is verified.',
  findings: [],
  notes: [],
};

/** How long a job waits for any node to answer: 20 seconds, or longer where the timeouts were raised. */
export function maxWaitOf({ executionClientTimeout, accessClientTimeout }: Config): number {
  return Math.max(20_000, executionClientTimeout + 5000, accessClientTimeout - 10_000);
}

/** See `Indexer.planJob`. */
export async function planJob(
  indexer: JobParts,
  request: JobRequest,
  subject?: RemoteSubject,
): Promise<PlannedJob> {
  const { startHeight = 0, endHeight = Infinity } = request;
  if (startHeight > endHeight)
    throw invalidArgument(`the start height ${startHeight} is above the end height ${endHeight}; swap them`);
  return request.type === 'backfill' ? planBackfill(indexer, request) : planVerify(indexer, request, subject);
}

async function planBackfill(indexer: JobParts, request: BackfillRequest): Promise<PlannedJob> {
  const { store, config, mode, session } = indexer;
  const { sources, context } = session;
  if (mode.isReplica) throw needsWritableStore(mode, 'backfill needs');
  if (!sources || mode.isFrozen)
    throw new TxErrorsError('not_enabled', 'backfill needs nodes, and this instance runs with --historic');
  const network = await sources.connect();
  const served = { from: network.firstHeight, to: await sealedHeightNow(sources) };
  const coverage = (await store?.coverage()) ?? NOTHING_HELD;
  const plan: BackfillPlan = {
    range: backfillRange(request, served, coverage),
    served,
    rewrite: request.rewrite
      ? { isProtected: store ? await protectionInForce(store) : () => false }
      : undefined,
    crossCheck: request.crossCheck ?? config.crossCheck,
    fetchesSkipped: !indexer.hasLimits,
    indexAccounts: request.indexAccounts === true || config.indexAccounts,
    nodeIds: request.executionNodeIds?.length ? checkNodeIds(request.executionNodeIds, sources) : undefined,
    blocksInFlight: blocksInFlight(config),
    maxWaitMs: maxWaitOf(config),
    lastWaitedAt: indexer.lastWaitedAt,
  };
  if (request.dryRun) {
    return async () => {
      const report = await dryRun(plan, coverage, store);
      return plan.indexAccounts ? dryRunWithAccounts(report, plan, coverage) : report;
    };
  }
  const { writer } = session;
  if (!store || !writer) throw needsWritableStore(mode, 'backfill needs');
  return async (progress, signal) => {
    await rememberChain(store, writer, network);
    if (plan.fetchesSkipped && indexer.writer && (await store.metadata()).has(LIMITS_KEY))
      await requireRecount(store, indexer.writer);
    const parts = { store, writer, sources };
    const report = await new Backfill(plan, parts, progress, signal, context).run();
    return plan.indexAccounts
      ? new AccountsBackfill(plan, parts, progress, signal, context).run(report)
      : report;
  };
}

async function planVerify(
  indexer: JobParts,
  request: VerifyRequest,
  given: RemoteSubject | undefined,
): Promise<PlannedJob> {
  const { store, config, mode, session } = indexer;
  const { context } = session;
  const { sample = 0, shutdown = false, record = false } = request;
  const crossCheck = shutdown || request.crossCheck === true;
  const subject = given ?? (store && localVerifiedStore(store));
  if (!subject) throw needsWritableStore(mode, 'verify needs');
  if (record && !crossCheck)
    throw invalidArgument('--record keeps what --shutdown or --cross-check proves; give one of those too');
  if (record && (!indexer.writer || mode.isFrozen)) {
    throw invalidArgument(
      '--record writes to the store; use --datadir, --database-url, or the admin listener of a server that indexes',
    );
  }
  const sources = sample > 0 || crossCheck ? session.sources : undefined;
  if (!sources && (sample > 0 || crossCheck)) {
    throw invalidArgument(
      `--${shutdown ? 'shutdown' : crossCheck ? 'cross-check' : 'sample'} compares with the nodes; give --access-node`,
    );
  }
  const node = sources && {
    network: await sources.connect(),
    head: await sealedHeightNow(sources),
  };
  // The session checks only its own store against the network.
  if (given && sources && node) await checkSameChain(given, node.network, sources.access);
  const [coverage, chain] = await Promise.all([subject.coverage(), subject.chain()]);
  const scope =
    shutdown && node ? sporkScope(request, node.network, node.head, { coverage, chain }) : undefined;
  const range = scope?.range ?? verifyRange(request, coverage);
  if (!range) return () => Promise.resolve(NOTHING_TO_VERIFY);

  const plan = {
    range,
    excusesRemoved: !shutdown && !demandsEveryHeight(request),
    sample,
    crossCheck,
    blocksInFlight: 2 * config.maxInFlight,
    maxWaitMs: maxWaitOf(config),
    lastWaitedAt: indexer.lastWaitedAt,
  };
  const parts = { target: subject, sources, writer: record ? session.writer : undefined };
  return async (progress, signal) => {
    const report = await new Verification(plan, parts, progress, signal, context).run();
    return scope && sources ? shutdownVerdict(report, scope, sources, context) : report;
  };
}

/** The default is the store's intended range. An empty store has none, so the request must then name both ends. */
function verifyRange(request: VerifyRequest, coverage: Coverage): HeightRange | undefined {
  const { startHeight: from = -1, endHeight: to } = request;
  const named = from >= 0 && to !== undefined ? { from, to } : undefined;
  const own = coverage.intended ?? hull(triedHeights(coverage)) ?? named;
  return own && requestedRange(request, own);
}

async function sealedHeightNow({ access }: Sources): Promise<number> {
  await access.sealedHeader().catch(access.rethrowAsUnavailable);
  return access.sealedHeight ?? 0;
}

function checkNodeIds(ids: readonly Id[], { executionNodes }: Sources): Id[] {
  const unknown = ids.find((wanted) => !executionNodes.all.some(({ id }) => id === wanted));
  if (unknown)
    throw invalidArgument(
      `${unknown} is not an Execution node that this instance may ask; /v1/status lists those`,
    );
  return [...new Set(ids)];
}
