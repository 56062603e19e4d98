import { LRUCache } from 'lru-cache';
import { within } from '../base/clock.js';
import type { Id } from '../model/ids.js';
import { findings, placeholderEntry, type Entry, type Findings } from '../model/records.js';
import { BlockResults } from './block-results.js';
import { checkFailures, type FailuresRequest, type NodeRequest } from './failures-request.js';
import { getBlockResults, getResultByIndex, getUserTransactions } from './rpc/access-api.js';
import { CallError, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { entryOf, hasWayAround } from './rpc/results.js';
import { Source } from './source.js';

const MIN_SILENCE_MS = 3000;
const MAX_UNCLAIMED_CALLS = 1024;

interface OpenCall {
  readonly entries: Promise<Findings>;
  waiters: number;
}

/** Reads the Access node's own results. The node may know which transactions failed without knowing why. */
export class AccessSource extends Source {
  /** Calls that nobody waits for any more. The next request for the block uses the call, or its late answer. */
  private readonly unclaimed = new LRUCache<Id, OpenCall>({ max: MAX_UNCLAIMED_CALLS });
  private readonly results = new BlockResults(this.client, this.context.clock);
  private recentSlowestMs = 0;

  override get lastAnswerAt(): number {
    return Math.max(super.lastAnswerAt, this.results.answeredAt);
  }

  /**
   * Like `ask`, but gives up when the node has been silent for longer than usual, unless this is the last
   * attempt. The node's timeout is long, and indexing must not wait it out for each block.
   */
  async resultsOf(request: NodeRequest, signal: AbortSignal): Promise<Findings> {
    const { clock } = this.context;
    const { header, isSealed, isLastAttempt } = request;
    const call = (isSealed && !isLastAttempt && this.unclaimed.get(header.id)) || this.open(request, signal);
    const startedAt = clock.now();
    const leftMs = (): number =>
      Math.max(startedAt, this.lastAnswerAt) +
      Math.max(MIN_SILENCE_MS, 2 * this.recentSlowestMs) -
      clock.now();
    call.waiters++;
    try {
      while (leftMs() > 0) {
        const entries = await (isLastAttempt ? call.entries : within(clock, leftMs(), call.entries));
        if (!entries) continue;
        this.unclaimed.delete(header.id);
        checkFailures(entries, request);
        return entries;
      }
      if (isSealed) this.unclaimed.set(header.id, call);
      throw new CallError('timeout');
    } finally {
      call.waiters--;
    }
  }

  /**
   * If one id fails twice in a block, an Access node in a local mode lists the later text for both.
   * Its call by index gives the right text, so the earlier failures are asked for again.
   */
  async withOwnTexts(entries: Findings, request: FailuresRequest, signal: AbortSignal): Promise<Findings> {
    const latest = new Map(entries.map((entry) => [entry.transactionId, entry]));
    const call = this.client.caller({ priority: request.priority, signal });
    const withOwnText = async (entry: Entry): Promise<Entry> => {
      const { transactionId, index, errorMessage, placeholder } = entry;
      const later = latest.get(transactionId);
      if (placeholder || later === entry || later?.errorMessage !== errorMessage) return entry;
      try {
        const result = await getResultByIndex(call, request.header.id, index);
        if (result.failed && (result.transactionId ?? transactionId) === transactionId)
          return entryOf(transactionId, index, result.errorMessage);
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        // A node without that call has no local mode either.
        if (error.kind === 'unimplemented') return entry;
      }
      return placeholderEntry(transactionId, index);
    };
    return findings(await Promise.all(entries.map(withOwnText)), entries.unknownOutcomes);
  }

  protected async fetch(call: Call, request: NodeRequest): Promise<Findings> {
    const goAround = (listError: unknown): Promise<Findings> => {
      if (!isCallFailure(listError) || !hasWayAround(listError)) throw listError;
      return this.results.oneByOne(call, request, listError);
    };
    return request.listError
      ? goAround(request.listError)
      : this.results.listed(call, request).catch(goAround);
  }

  /** An old node answers for a block without collections even while it has no results at all. */
  protected override isInDoubt(): boolean {
    return this.results.outage.isSuspected;
  }

  protected async probe(call: Call, blockId: Id): Promise<unknown> {
    const results = await getBlockResults(call, blockId).catch(orNothing('unimplemented'));
    return results ?? getUserTransactions(call, blockId);
  }

  private open(request: NodeRequest, signal: AbortSignal): OpenCall {
    // Once the node has answered one of a block's many calls, the rest go on, or a slow block would never end.
    let [isOpening, hasBegun] = [true, false];
    const isWanted = (): boolean =>
      this.health.state !== 'down' && (isOpening || hasBegun || call.waiters > 0);
    const onAnswer = (ms: number): void => {
      hasBegun = true;
      this.recentSlowestMs = Math.max(ms, 0.9 * this.recentSlowestMs);
    };
    const call: OpenCall = { waiters: 0, entries: this.ask(request, { signal, isWanted, onAnswer }) };
    isOpening = false;
    call.entries.catch(
      () => this.unclaimed.peek(request.header.id) === call && this.unclaimed.delete(request.header.id),
    );
    return call;
  }
}
