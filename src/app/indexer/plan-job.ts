import { within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { demandsEveryHeight, requestedRange } from '../../base/range-request.js';
import { hull, type HeightRange } from '../../base/ranges.js';
import type { Config } from '../../config/options.js';
import { checkSameChain, type ChainFacts } from '../../ingest/chain-binding.js';
import type { IsProtected } from '../../ingest/rewrite.js';
import { backfillAccounts } from '../../jobs/accounts-backfill.js';
import { Backfill } from '../../jobs/backfill.js';
import { dryRun, type BackfillPlan } from '../../jobs/backfill-plan.js';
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
import type { Sporks } from '../../nodes/sporks.js';
import { requireRecount } from '../../retention/guard.js';
import { LIMITS_KEY } from '../../retention/limits.js';
import { NewestBlock } from '../../retention/newest.js';
import { Protection } from '../../retention/protection.js';
import { triedHeights, NOTHING_HELD, type Coverage } from '../../store/coverage.js';
import type { StoreBackend } from '../../store/store.js';
import { needsWritableStore } from '../mode.js';
import type { ChainSession } from './chain-session.js';

/** A server's store, as its public routes show it. */
export type RemoteSubject = VerifiedStore & ChainFacts;

const REACH_MS = 1000;

const NOTHING_TO_VERIFY: ReportBody = {
  ok: false,
  range: null,
  summary: 'Nothing is stored, so nothing is verified.',
  findings: [],
  notes: [],
};

const NOTHING_TO_FILL: ReportBody = {
  ...NOTHING_TO_VERIFY,
  ok: true,
  summary: 'The forked emulator has made no block yet, so there is nothing to fetch.',
};

/** How long a job waits for any node to answer: 20 seconds, or longer where the timeouts were raised. */
export function maxWaitOf({ executionClientTimeout, accessClientTimeout }: Config): number {
  return Math.max(20_000, executionClientTimeout + 5000, accessClientTimeout - 10_000);
}

/** Checks a request against the network and the store, and changes nothing. `subject` stands in for a store. */
export async function planJob(
  session: ChainSession,
  request: JobRequest,
  subject?: RemoteSubject,
): Promise<PlannedJob> {
  const { startHeight = 0, endHeight = Infinity } = request;
  if (startHeight > endHeight)
    throw invalidArgument(`the start height ${startHeight} is above the end height ${endHeight}; swap them`);
  return request.type === 'backfill' ? planBackfill(session, request) : planVerify(session, request, subject);
}

async function planBackfill(session: ChainSession, request: BackfillRequest): Promise<PlannedJob> {
  const { retryingStore: store, config, mode, lastWaitedAt } = session.parts;
  const { sporks, context } = session;
  if (mode.isReplica) throw needsWritableStore(mode, 'backfill needs');
  if (!sporks || mode.isFrozen)
    throw new TxErrorsError('not_enabled', 'backfill needs nodes, and this instance runs with --historic');
  await reachNodes(sporks, context);
  const isNewFork = sporks.heights.length === 0 && sporks.unknown.length === 0;
  if (isNewFork && request.endHeight === undefined && (request.startHeight ?? -1) < 0)
    return () => Promise.resolve(NOTHING_TO_FILL);
  const coverage = (await store?.coverage()) ?? NOTHING_HELD;
  const plan: BackfillPlan = {
    sporks,
    ...backfillRange(request, sporks, coverage),
    rewrite: request.rewrite ? await protectionInForce(store) : undefined,
    crossCheck: request.crossCheck ?? config.crossCheck,
    fetchesSkipped: !session.parts.retention?.hasLimits,
    indexAccounts: request.indexAccounts === true || config.indexAccounts,
    nodeIds: request.executionNodeIds?.length ? checkNodeIds(request.executionNodeIds, sporks) : undefined,
    concurrency: blocksInFlight(config),
    startsInBatches: !mode.isService,
    maxWaitMs: maxWaitOf(config),
    lastWaitedAt,
  };
  if (request.dryRun) return () => dryRun(plan, coverage, store);
  const { writer } = session;
  if (!store || !writer) throw needsWritableStore(mode, 'backfill needs');
  return async (progress, signal) => {
    if (plan.fetchesSkipped && session.parts.writer && (await store.metadata()).has(LIMITS_KEY))
      await requireRecount(store, session.parts.writer);
    const job = { ...plan, store, writer };
    const report = await new Backfill(job, progress, { ...context, signal }).run();
    return plan.indexAccounts ? backfillAccounts(job, report, progress, { ...context, signal }) : report;
  };
}

async function planVerify(
  session: ChainSession,
  request: VerifyRequest,
  given: RemoteSubject | undefined,
): Promise<PlannedJob> {
  const { retryingStore: store, config, mode, lastWaitedAt } = session.parts;
  const { context } = session;
  const { sample = 0, shutdown = false, record = false } = request;
  const crossCheck = shutdown || request.crossCheck === true;
  const subject = given ?? (store && localVerifiedStore(store));
  if (!subject) throw needsWritableStore(mode, 'verify needs');
  if (record && !crossCheck)
    throw invalidArgument('--record keeps what --shutdown or --cross-check proves; give one of those too');
  if (record && (!session.parts.writer || mode.isFrozen)) {
    throw invalidArgument(
      '--record writes to the store; use --datadir, --database-url, or the admin listener of a server that indexes',
    );
  }
  const sporks = sample > 0 || crossCheck ? session.sporks : undefined;
  // The question of `--shutdown` is about one spork, which is the one of `--access-node`.
  const live = shutdown ? sporks?.live : undefined;
  if (shutdown ? !live : !sporks && (sample > 0 || crossCheck)) {
    throw invalidArgument(
      `--${shutdown ? 'shutdown' : crossCheck ? 'cross-check' : 'sample'} compares with the nodes; give --access-node`,
    );
  }
  const node = live && { network: await live.connect(), head: await sealedHeightNow(live) };
  if (sporks) await reachNodes(sporks, context);
  // The session checks only its own store against the network.
  for (const { network, access } of sporks?.all ?? [])
    if (given && network) await checkSameChain(given, network, access);
  const [coverage, chain] = await Promise.all([subject.coverage(), subject.chain()]);
  const scope = node && sporkScope(request, node.network, node.head, { coverage, chain });
  const range = scope?.range ?? verifyRange(request, coverage);
  if (!range) return () => Promise.resolve(NOTHING_TO_VERIFY);

  const plan = {
    range,
    excusesRemoved: !shutdown && !demandsEveryHeight(request),
    sample,
    crossCheck,
    concurrency: 2 * config.maxInFlight,
    maxWaitMs: maxWaitOf(config),
    lastWaitedAt,
    target: subject,
    sporks,
    writer: record ? session.writer : undefined,
  };
  return async (progress, signal) => {
    const report = await new Verification(plan, progress, { ...context, signal }).run();
    return scope && live ? shutdownVerdict(report, scope, live, context) : report;
  };
}

/** The default is the store's intended range. An empty store has none, so the request must then name both ends. */
function verifyRange(request: VerifyRequest, coverage: Coverage): HeightRange | undefined {
  const { startHeight: from = -1, endHeight: to } = request;
  const named = from >= 0 && to !== undefined ? { from, to } : undefined;
  const own = coverage.intended ?? hull(triedHeights(coverage)) ?? named;
  return own && requestedRange(request, own);
}

/** Tells a rewrite which failures it must keep, because rules and pins protect them as they do from a limit. */
async function protectionInForce(store: StoreBackend | undefined): Promise<IsProtected> {
  if (!store) return () => false;
  let protection = new Protection(await store.metadata());
  const { now } = await new NewestBlock(store, () => Date.now()).update();
  return (metadata, block, entry) => {
    if (metadata !== protection.metadata) protection = new Protection(metadata);
    return protection.protects(block, entry, now);
  };
}

/** Learns each node's heights as of now. Fails only if no node answers, or if one is refused at the first contact. */
async function reachNodes(sporks: Sporks, { clock }: Context): Promise<void> {
  await sporks.survey();
  const attempts = sporks.all.map(async (node) => {
    await node.connect();
    await sealedHeightNow(node);
  });
  // The survey has waited for the slow nodes already, and the job takes in any that answer later.
  await within(clock, REACH_MS, Promise.allSettled(attempts));
  await Promise.any(attempts).catch(() => Promise.all(attempts));
}

async function sealedHeightNow({ access }: Sources): Promise<number> {
  await access.sealedHeader().catch(access.rethrowAsUnavailable);
  return access.sealedHeight ?? 0;
}

function checkNodeIds(ids: readonly Id[], { live }: Sporks): Id[] {
  const unknown = ids.find((wanted) => !live?.executionNodes.all.some(({ id }) => id === wanted));
  if (unknown)
    throw invalidArgument(
      `${unknown} is not an Execution node that this instance may ask; /v1/status lists those`,
    );
  return [...new Set(ids)];
}
