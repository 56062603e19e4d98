import type { Context } from '../base/context.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import { findings, type Entry, type Findings } from '../model/records.js';
import { EmptyListGuard } from './empty-list-guard.js';
import type { NodeRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { idsToAskFor } from './results-by-id.js';
import { BLOCK_RESULTS, getBlockResults, getUserTransactions } from './rpc/access-api.js';
import { callEach } from './rpc/call-each.js';
import { CallError, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import {
  ERROR_MESSAGES,
  getErrorMessages,
  getExecutionResult,
  getExecutionResults,
  getSealedHead,
  type ReportedFailure,
} from './rpc/execution-api.js';
import type { Outcome } from './rpc/outcome.js';
import { Source } from './source.js';

/**
 * One Execution node. A node from before flow-go v0.33 lacks the error-message calls, and is asked for a block's
 * results. One that lacks that call too is asked for each user transaction.
 */
export class ExecutionSource extends Source {
  private readonly guard: EmptyListGuard;
  private readonly entryOf = (failure: ReportedFailure): Entry => ({
    executorId: this.id,
    placeholder: false,
    ...failure,
  });

  constructor(
    readonly id: Id,
    client: NodeClient,
    private readonly access: NodeClient,
    onRecovery: () => void,
    context: Context,
  ) {
    super(client, onRecovery, context);
    this.guard = new EmptyListGuard(client.connection);
  }

  /** Resolves with undefined if the node does not say. */
  sealedHead(signal: AbortSignal): Promise<{ id: Id; height: number } | undefined> {
    return getSealedHead(this.client.caller({ priority: 'tip', signal })).catch(orNothing());
  }

  protected async fetch(call: Call, request: NodeRequest, signal: AbortSignal): Promise<Findings> {
    const callAccess = this.access.caller({ priority: request.priority, signal });
    const isOld = this.client.lacks(ERROR_MESSAGES) && !this.client.lacks(BLOCK_RESULTS);
    const messages =
      !isOld && this.fromErrorMessages(call, callAccess, request).catch(orNothing('unimplemented'));
    const failures =
      (await messages) ||
      (await this.fromResults(call, callAccess, request).catch(orNothing('unimplemented')));
    return failures ? failures.map(this.entryOf) : this.fromSingleResults(call, callAccess, request);
  }

  protected async probe(call: Call, blockId: Id): Promise<unknown> {
    const failures = await getErrorMessages(call, blockId).catch(orNothing('unimplemented'));
    const results = failures ?? (await getExecutionResults(call, blockId).catch(orNothing('unimplemented')));
    return results ?? getExecutionResult(call, blockId, ZERO_ID);
  }

  private async fromErrorMessages(
    call: Call,
    callAccess: Call,
    { header, known, isWitnessed }: NodeRequest,
  ): Promise<ReportedFailure[]> {
    try {
      const failures = await getErrorMessages(call, header.id);
      if (failures.length > 0) this.guard.noteExecuted(header.height);
      // If failures are known or a witness has answered, `checkFailures` judges the empty list.
      else if (known.length === 0 && !isWitnessed) await this.guard.confirm(call, callAccess, header);
      return failures;
    } catch (error) {
      if (isCallFailure(error, 'not_found')) this.guard.noteNotFound(header.height);
      throw error;
    }
  }

  private async fromResults(
    call: Call,
    callAccess: Call,
    { header, known }: NodeRequest,
  ): Promise<ReportedFailure[]> {
    const outcomes = await getExecutionResults(call, header.id);
    // Every block has a system transaction: this is how old nodes say that they lack the block.
    if (outcomes.length === 0) throw new CallError('not_found');

    const ids = new Map(known.map(({ index, transactionId }) => [index, transactionId]));
    const failed = outcomes.flatMap((outcome, index) => (outcome.failed ? [{ ...outcome, index }] : []));
    const idsOf = (list: Outcome[]): (Id | undefined)[] => list.map(({ transactionId }) => transactionId);
    // These are the ways to learn the transaction id at each index, the most complete first.
    for (const find of [
      () =>
        getBlockResults(callAccess, header.id).then((all) =>
          all.length === outcomes.length ? idsOf(all) : [],
        ),
      () => getUserTransactions(callAccess, header.id).then((users) => users.ids),
      () => Promise.resolve(idsOf(outcomes)),
    ]) {
      if (failed.every(({ index }) => ids.has(index))) break;
      (await find().catch(orNothing()))?.forEach((id, index) => id && !ids.has(index) && ids.set(index, id));
    }
    return failed.map(({ index, errorMessage }) => {
      const transactionId = ids.get(index);
      if (!transactionId) throw new CallError('not_found', `no node names the transaction at index ${index}`);
      return { transactionId, index, errorMessage };
    });
  }

  private async fromSingleResults(call: Call, callAccess: Call, { header }: NodeRequest): Promise<Findings> {
    const ids = await idsToAskFor(this.access, callAccess, header.id).catch((error: unknown) => {
      if (!isCallFailure(error) || error.kind === 'unimplemented') throw error;
      throw new CallError('not_found', "the Access node does not name the block's transactions");
    });
    // A server that lacks this call too must not vouch for the block.
    if (ids.length === 0) await getExecutionResult(call, header.id, ZERO_ID).catch(orNothing('not_found'));
    if (new Set(ids).size < ids.length) throw new CallError('ambiguous');
    const entries = await callEach([...ids.entries()], async ([index, transactionId]) => {
      const { failed, errorMessage } = await getExecutionResult(call, header.id, transactionId);
      return failed ? [this.entryOf({ transactionId, index, errorMessage })] : [];
    });
    return findings(entries.flat(), [{ index: ids.length }]);
  }
}
