import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { clip } from '../base/ranges.js';
import { blocksInFlight, type CallLimits } from '../nodes/pacer.js';
import { ACCOUNTS_CONCURRENCY, fillAccounts, heightsWithoutAccounts } from './accounts-filler.js';
import { CrossChecker } from './cross-checker.js';
import { fillHeight } from './fill-height.js';
import type { IngestParts } from './parts.js';
import { RetryLoop, type Backlog } from './retry/loop.js';
import { cautiousRound, type SlowStart } from './retry/slow-start.js';
import { sweep } from './retry/sweep.js';

const MAX_RETRY_WAIT_MS = { repair: 300_000, accounts: 300_000, crossCheck: 5000 };
/** This is well within the Access node's timeout. Two timeouts in a row would cost the connection. */
const WITNESS_WAIT_MS = 10_000;

/** What the stored blocks of one spork may lack. Accounts and checks are there only if their flags are on. */
export type Backlogs = Partial<Record<'texts' | 'accounts' | 'checks', Backlog>>;

export function backlogsOf(parts: IngestParts, limits: CallLimits, context: Context): Backlogs {
  const { indexesAccounts, crossChecks } = parts.sources;
  return {
    texts: placeholders(parts, limits, context),
    ...(indexesAccounts && { accounts: withoutAccounts(parts, limits, context) }),
    ...(crossChecks && { checks: unchecked(parts, limits, context) }),
  };
}

/** Makes a loop for each backlog, which starts afresh whenever a node recovers. */
export function retryLoops(
  backlogs: Backlogs,
  { sources }: IngestParts,
  isPaused: (kind: keyof Backlogs) => boolean,
  context: Context,
): RetryLoop[] {
  return (Object.entries(backlogs) as [keyof Backlogs, Backlog][]).map(([kind, backlog]) => {
    const loop = new RetryLoop(backlog, () => isPaused(kind), context);
    sources.onRecovery(() => loop.restart());
    if (kind === 'accounts') sources.accounts.onRecovery = () => loop.restart();
    return loop;
  });
}

function placeholders(parts: IngestParts, limits: CallLimits, { logger, signal }: Context): Backlog {
  const repair = (height: number): Promise<boolean> =>
    fillHeight(parts, height, { priority: 'background', isRetry: true }).catch((error: unknown) => {
      if (!signal.aborted) logger.debug({ height, error: messageOf(error) }, 'cannot repair a block yet');
      return false;
    });
  return {
    maxWaitMs: MAX_RETRY_WAIT_MS.repair,
    concurrency: limits.maxInFlight,
    pending: async () => clip((await parts.store.coverage()).placeholder, parts.sources.sporkHeights),
    round: (heights, round) => sweep(heights, round, repair),
  };
}

function withoutAccounts(parts: IngestParts, limits: CallLimits, { signal }: Context): Backlog {
  const fill = (height: number, calls: SlowStart): Promise<unknown> =>
    fillAccounts(parts, height, calls, signal);
  return {
    maxWaitMs: MAX_RETRY_WAIT_MS.accounts,
    concurrency: ACCOUNTS_CONCURRENCY,
    warning: 'cannot add accounts to some blocks yet',
    pending: async () => heightsWithoutAccounts(await parts.store.coverage(), parts.sources.sporkHeights),
    round: (heights, round) => cautiousRound(heights, round, fill, limits.maxInFlight),
  };
}

function unchecked(parts: IngestParts, limits: CallLimits, context: Context): Backlog {
  const checker = new CrossChecker(parts, context, WITNESS_WAIT_MS);
  return {
    maxWaitMs: MAX_RETRY_WAIT_MS.crossCheck,
    concurrency: Math.ceil(blocksInFlight(limits) / 3),
    warning: "some blocks rest on one node's word, until a witness answers",
    pending: () => checker.pending(),
    round: (heights, round) => checker.round(heights, round),
  };
}
