import { LRUCache } from 'lru-cache';
import { within } from '../base/clock.js';
import { ZERO_ID, type Id } from '../model/ids.js';
import { PLACEHOLDER_TEXT, placeholderEntry, type Entry } from '../model/records.js';
import { checkFailures, type FailuresRequest } from './failures-request.js';
import { getBlockResults, getResultByIndex, type TransactionResult } from './rpc/access-api.js';
import { CallError, invalidReply, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { TransactionStatus } from './rpc/protos.js';
import { Source } from './source.js';

const MIN_SILENCE_MS = 3000;
const MAX_UNCLAIMED_CALLS = 1024;

interface OpenCall {
  readonly entries: Promise<Entry[]>;
  waiters: number;
}

/** Reads the Access node's own results. The node may know which transactions failed without knowing why. */
export class AccessSource extends Source {
  /** Calls that nobody waits for any more. The next request for the block uses the call, or its late answer. */
  private readonly unclaimed = new LRUCache<Id, OpenCall>({ max: MAX_UNCLAIMED_CALLS });
  private recentSlowestMs = 0;

  /**
   * Like `ask`, but gives up when the node has been silent for longer than usual, unless this is the last
   * attempt. The node's timeout is long, and indexing must not wait it out for each block.
   */
  async resultsOf(request: FailuresRequest, signal: AbortSignal): Promise<Entry[]> {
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
  async withOwnTexts(
    entries: readonly Entry[],
    request: FailuresRequest,
    signal: AbortSignal,
  ): Promise<Entry[]> {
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
    return Promise.all(entries.map(withOwnText));
  }

  protected async fetch(call: Call, { header, isSealed }: FailuresRequest): Promise<Entry[]> {
    return failuresIn(await getBlockResults(call, header.id), isSealed);
  }

  protected probe(call: Call, blockId: Id): Promise<unknown> {
    return getBlockResults(call, blockId);
  }

  private open(request: FailuresRequest, signal: AbortSignal): OpenCall {
    let isOpening = true;
    const isWanted = (): boolean => this.health.state !== 'down' && (isOpening || call.waiters > 0);
    const onAnswer = (ms: number): void =>
      void (this.recentSlowestMs = Math.max(ms, 0.9 * this.recentSlowestMs));
    const call: OpenCall = { waiters: 0, entries: this.ask(request, { signal, isWanted, onAnswer }) };
    isOpening = false;
    call.entries.catch(
      () => this.unclaimed.peek(request.header.id) === call && this.unclaimed.delete(request.header.id),
    );
    return call;
  }
}

/** The failures among all results of a block. Fails with a `CallError` unless the results are final. */
export function failuresIn(results: readonly TransactionResult[], isSealed: boolean): Entry[] {
  const isFinal = ({ status }: TransactionResult): boolean =>
    status === TransactionStatus.sealed || (!isSealed && status === TransactionStatus.executed);
  // Every block has a system transaction, and a result that is not executed yet looks like a success.
  if (results.length === 0 || !results.every(isFinal)) {
    throw new CallError('not_found', 'its results are empty or not all sealed');
  }
  const entries: Entry[] = [];
  results.forEach(({ transactionId, failed, errorMessage }, index) => {
    if (!failed) return;
    if (!transactionId) throw invalidReply(`the failed result at index ${index} has no transaction id`);
    entries.push(entryOf(transactionId, index, errorMessage));
  });
  return entries;
}

function entryOf(transactionId: Id, index: number, errorMessage: string): Entry {
  if (errorMessage === '' || errorMessage === PLACEHOLDER_TEXT) return placeholderEntry(transactionId, index);
  return { transactionId, index, errorMessage, executorId: ZERO_ID, placeholder: false };
}
