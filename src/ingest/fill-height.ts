import { hasCode } from '../base/errors.js';
import type { BlockHeader } from '../model/ids.js';
import {
  hasSameFailures,
  headerOf,
  knownFailures,
  knowsFailures,
  type BlockRecord,
} from '../model/records.js';
import { checkModeFor, type FailuresRequest } from '../nodes/failures-request.js';
import type { Priority } from '../nodes/pacer.js';
import { CallError } from '../nodes/rpc/call-error.js';
import type { Sources } from '../nodes/sources.js';
import { isAmongRemoved } from '../store/coverage.js';
import type { WriteOptions } from '../store/writer/writer.js';
import type { IngestParts } from './parts.js';
import type { Rewrite } from './rewrite.js';

export interface FillOptions extends Pick<FailuresRequest, 'nodeIds'> {
  /** The default follows `--cross-check`. */
  readonly crossCheck?: boolean;
  readonly priority: Priority;
  /** The block's header, if the caller has it. That spares a call. */
  readonly header?: BlockHeader;
  readonly isRetry?: boolean;
  /** The default is the instance's `--index-accounts`. */
  readonly indexAccounts?: boolean;
  /** Replace what is held, even if it is complete, once a good enough answer has come. */
  readonly rewrite?: Rewrite;
  /** Given by a job, which can be cancelled and has no repair loop behind it. */
  readonly signal?: AbortSignal;
}

/**
 * Asks the nodes about a height that is not complete, and stores the outcome, if only as a placeholder.
 * Resolves with whether a whole answer is held, or was and has been removed. Fails, and changes nothing,
 * if the height is missing and its sealed header is not to be had, or if the write fails.
 */
export async function fillHeight(
  { sources, store, writer }: IngestParts,
  height: number,
  {
    priority,
    header: given,
    isRetry = false,
    indexAccounts = sources.indexesAccounts,
    rewrite,
    nodeIds,
    crossCheck,
    signal,
  }: FillOptions,
): Promise<boolean> {
  const held = await store.block(height);
  const isSettled = held ? held.state !== 'placeholder' : isAmongRemoved(await store.coverage(), height);
  if (isSettled && !rewrite) return true;
  const header = headerOf(held ?? given ?? (await sealedHeaderAt(sources, height, priority)));
  // The header counts only once the connection that brought it is known to be of the store's network.
  if (!held) await sources.connect();
  const known = (!rewrite && held?.errors) || [];
  // To drop a failure takes an Execution node and a witness, so both are asked and waited for.
  const mayDrop = rewrite && knownFailures(held).length > 0;
  const outcome = await sources.fetch(
    {
      header,
      isSealed: true,
      known,
      unknownOutcomes: held?.unknownOutcomes,
      priority,
      isRetry,
      nodeIds,
      check: mayDrop ? 'strict' : checkModeFor(crossCheck ?? sources.crossChecks),
      isLastAttempt: signal !== undefined,
    },
    signal,
  );
  const block =
    indexAccounts && needsAccounts(held, outcome)
      ? await sources.accounts.promptly(outcome, priority, signal)
      : outcome;
  const write = (options?: WriteOptions): Promise<BlockRecord> =>
    writer.write(block, { ...options, isIntended: !held, mayWait: priority === 'background' });
  try {
    if (!rewrite) return (await write()).state !== 'placeholder';
    return (await rewrite.store(block, store, write)) && block.state === 'complete';
  } catch (error) {
    // Retention has removed the height, perhaps during the fetch.
    if (hasCode(error, 'out_of_range')) return !rewrite;
    throw error;
  }
}

/** Accounts are not fetched if the store has them, nor for a failed repair, which would then look like progress. */
function needsAccounts(held: BlockRecord | undefined, outcome: BlockRecord): boolean {
  if (!held || !knowsFailures(held) || !hasSameFailures(held.errors, outcome.errors)) return true;
  return !held.accountsIndexed && outcome.state === 'complete';
}

async function sealedHeaderAt(sources: Sources, height: number, priority: Priority): Promise<BlockHeader> {
  // The low priority lets blocks that have their header finish before more are begun.
  const { header, isSealed } = await sources.access.locate(height, priority === 'tip' ? 'chain' : 'prefetch');
  if (!isSealed) throw new CallError('not_found', `the Access node does not have height ${height} as sealed`);
  return header;
}
