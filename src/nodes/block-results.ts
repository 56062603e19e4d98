import { LRUCache } from 'lru-cache';
import type { Clock } from '../base/clock.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import type { Entry, Findings } from '../model/records.js';
import type { FailuresRequest } from './failures-request.js';
import type { NodeClient } from './node-client.js';
import { ResultsById } from './results-by-id.js';
import { ResultsByIndex } from './results-by-index.js';
import { ResultsOutage } from './results-outage.js';
import { getBlockResults, getUserTransactions } from './rpc/access-api.js';
import { CallError, invalidReply, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { checkFinal, failuresIn } from './rpc/results.js';

/** A node that gives results only by id is offered the better calls again after this time. */
const ONLY_BY_ID_MS = 60_000;

/** The ways to read a block's failures from an Access node's results. Each fails with a `CallError`. */
export class BlockResults {
  /** When, by the clock, the node last answered one of the many calls that stand in for a list. */
  answeredAt = -Infinity;
  readonly outage: ResultsOutage;
  private readonly byIndex = new ResultsByIndex();
  private readonly byId: ResultsById;
  private onlyByIdUntil = -Infinity;
  /** The blocks whose list was too large. Asking again would only repeat the transfer. */
  private readonly oversized = new LRUCache<Id, true>({ max: 10_000 });

  constructor(
    access: NodeClient,
    private readonly clock: Clock,
  ) {
    this.byId = new ResultsById(access);
    this.outage = new ResultsOutage(clock);
  }

  /** Reads the block's list, which is one call. */
  async listed(call: Call, { header, isSealed }: FailuresRequest): Promise<Entry[]> {
    if (this.isOnlyById) throw new CallError('unimplemented');
    if (this.oversized.has(header.id)) throw new CallError('oversized');
    const results = await getBlockResults(call, header.id).catch((error: unknown) => {
      if (isCallFailure(error, 'oversized')) this.oversized.set(header.id, true);
      throw error;
    });
    // Every block has a system transaction.
    if (results.length === 0) throw new CallError('not_found', 'its results are empty');
    for (const result of results) checkFinal(result, isSealed);
    this.outage.noteResult();
    this.byIndex.noteList(results);
    const lacksIds = results.some(({ failed, transactionId }) => failed && !transactionId);
    const users = lacksIds ? await getUserTransactions(call, header.id) : undefined;
    if (users && results.length <= users.ids.length) throw invalidReply('it lacks some results');
    // No call of some old nodes names the system transaction, and its text is worth keeping without its id.
    return failuresIn(results, (index) => users?.ids[index] ?? (users?.isOldNode ? ZERO_ID : undefined));
  }

  /** Stands in for a list that was refused, with a call for each transaction: by index, or else by id. */
  oneByOne(plainCall: Call, request: FailuresRequest, listError: CallError): Promise<Findings> {
    const call: Call = async <Reply>(method: string, message: object) => {
      const reply = await plainCall<Reply>(method, message);
      this.answeredAt = this.clock.now();
      if (method.includes('Result')) this.outage.noteResult();
      return reply;
    };
    // An old node's list is INTERNAL also for a block that its Execution nodes have lost. Retries of those do not
    // count, or a few bad blocks would keep all others from their turn.
    const isInVain = ({ kind }: CallError): boolean =>
      kind === 'unreachable' ||
      (!request.isRetry && (kind === 'failed' || (kind === 'not_found' && listError.kind === 'failed')));
    return this.outage.run(() => this.byIndexOrId(call, request, listError), isInVain);
  }

  private async byIndexOrId(call: Call, request: FailuresRequest, listError: CallError): Promise<Findings> {
    if (this.isOnlyById) return this.byId.failuresOf(call, request);
    const indexed = await this.byIndex.failuresOf(call, request, listError);
    if (indexed) return indexed;
    // A node that has had a better call has not lost it, whatever a proxy says for a moment.
    if (listError.kind !== 'unimplemented' || this.byIndex.isOffered) throw listError;
    const entries = await this.byId.failuresOf(call, request);
    this.onlyByIdUntil = this.clock.now() + ONLY_BY_ID_MS;
    return entries;
  }

  private get isOnlyById(): boolean {
    return this.clock.now() < this.onlyByIdUntil;
  }
}
