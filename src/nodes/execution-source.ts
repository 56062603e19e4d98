import type { Context } from '../base/context.js';
import type { Id } from '../model/ids.js';
import type { Entry } from '../model/records.js';
import { EmptyListGuard } from './empty-list-guard.js';
import type { FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { getBlockResults, getUserTransactionIds } from './rpc/access-api.js';
import { CallError, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import {
  getErrorMessages,
  getExecutionResults,
  getSealedHead,
  type ReportedFailure,
} from './rpc/execution-api.js';
import type { Outcome } from './rpc/outcome.js';
import { Source } from './source.js';

/** One Execution node. */
export class ExecutionSource extends Source {
  private readonly guard: EmptyListGuard;
  /** The connection on which the node lacked the error-message calls. A restart may bring an upgrade. */
  private tooOldOn: number | undefined;

  constructor(
    readonly id: Id,
    upstream: NodeClient,
    private readonly access: NodeClient,
    onRecovery: () => void,
    context: Context,
  ) {
    super(upstream, onRecovery, context);
    this.guard = new EmptyListGuard(upstream.connection);
  }

  /** Undefined if the node does not say. */
  sealedHead(signal: AbortSignal): Promise<{ id: Id; height: number } | undefined> {
    return getSealedHead(this.upstream.caller({ priority: 'tip', signal })).catch(orNothing());
  }

  protected async fetch(call: Call, question: FailuresRequest, signal: AbortSignal): Promise<Entry[]> {
    const callAccess = this.access.caller({ priority: question.priority, signal });
    const failures = await this.eitherWay(
      () => this.fromErrorMessages(call, callAccess, question),
      () => this.fromResults(call, callAccess, question),
    );
    return failures.map((failure) => ({ executorId: this.id, placeholder: false, ...failure }));
  }

  protected probe(call: Call, blockId: Id): Promise<unknown> {
    this.tooOldOn = undefined;
    return this.eitherWay<unknown>(
      () => getErrorMessages(call, blockId),
      () => getExecutionResults(call, blockId),
    );
  }

  private async eitherWay<T>(current: () => Promise<T>, old: () => Promise<T>): Promise<T> {
    const { connection } = this.upstream;
    if (this.tooOldOn !== connection.generation) {
      try {
        return await current();
      } catch (error) {
        if (!isCallFailure(error, 'unimplemented')) throw error;
        this.tooOldOn = connection.generation;
      }
    }
    return old().catch((error: unknown) => {
      if (isCallFailure(error, 'unimplemented')) this.tooOldOn = undefined;
      throw error;
    });
  }

  private async fromErrorMessages(
    call: Call,
    callAccess: Call,
    { header, known, isKnownWhole }: FailuresRequest,
  ): Promise<ReportedFailure[]> {
    try {
      const failures = await getErrorMessages(call, header.id);
      if (failures.length > 0) this.guard.noteExecuted(header.height);
      // Where failures are known, or a witness has spoken, the check of the reply decides.
      else if (known.length === 0 && !isKnownWhole) await this.guard.confirm(call, callAccess, header);
      return failures;
    } catch (error) {
      if (isCallFailure(error, 'not_found')) this.guard.noteNotFound(header.height);
      throw error;
    }
  }

  private async fromResults(
    call: Call,
    callAccess: Call,
    { header, known }: FailuresRequest,
  ): Promise<ReportedFailure[]> {
    const outcomes = await getExecutionResults(call, header.id);
    // Every block has a system transaction: this is how old nodes say that they lack the block.
    if (outcomes.length === 0) throw new CallError('not_found');

    const ids = new Map(known.map(({ index, transactionId }) => [index, transactionId]));
    const failed = outcomes.flatMap((outcome, index) => (outcome.failed ? [{ ...outcome, index }] : []));
    for (const find of idFinders(callAccess, header.id, outcomes)) {
      if (failed.every(({ index }) => ids.has(index))) break;
      (await find().catch(orNothing()))?.forEach((id, index) => id && !ids.has(index) && ids.set(index, id));
    }
    return failed.map(({ index, errorMessage }) => {
      const transactionId = ids.get(index);
      if (!transactionId) throw new CallError('not_found', `no node names the transaction at index ${index}`);
      return { transactionId, index, errorMessage };
    });
  }
}

/** Ways to learn the transaction id at each index, the most complete first. */
function idFinders(
  callAccess: Call,
  blockId: Id,
  outcomes: Outcome[],
): (() => Promise<(Id | undefined)[]>)[] {
  const idsOf = (list: Outcome[]): (Id | undefined)[] => list.map(({ transactionId }) => transactionId);
  return [
    async () => {
      const results = await getBlockResults(callAccess, blockId);
      return results.length === outcomes.length ? idsOf(results) : [];
    },
    () => getUserTransactionIds(callAccess, blockId),
    () => Promise.resolve(idsOf(outcomes)),
  ];
}
