import { within, type Clock } from '../base/clock.js';
import { getOrAdd } from '../base/collections.js';
import { messageOf, TxErrorsError } from '../base/errors.js';
import type { BlockRef, Id, TransactionRef } from '../model/ids.js';
import type { LookupFailure } from '../model/records.js';
import type { GatewayOptions } from './options.js';

/** The longest that a reply is held back for texts that the nodes have yet to give. */
export const TEXT_TIMEOUT_MS = 3000;

/** What the relays of both listeners need. */
export type RelayParts = Pick<GatewayOptions, 'budget' | 'maxReplyBytes'> & {
  texts: TextFinder;
  clock: Clock;
};

/** The result tells how much of `ms` is left. */
export function countdown(clock: Clock, ms: number): () => number {
  const deadline = clock.now() + ms;
  return () => Math.max(0, deadline - clock.now());
}

/** The block and the transaction of a result, as far as the reply shows them. */
export interface ResultLocation {
  readonly block?: BlockRef;
  readonly transactionId?: Id;
  readonly index?: number;
}

type Entry = Omit<LookupFailure, 'block'>;
type Entries = ReadonlyMap<TransactionRef | undefined, Entry> | 'unplaced' | 'no_text' | 'timeout';

/** Finds the texts for the failed results of one reply. It never throws: a text that it cannot find is undefined. */
export class TextFinder {
  constructor(
    private readonly options: Pick<GatewayOptions, 'lookup' | 'soleFailure' | 'isQueued' | 'context'>,
  ) {}

  /** The texts are in the order of `locations`. Each block is looked up once. */
  find(locations: readonly ResultLocation[], timeLeftMs: number): Promise<(string | undefined)[]> {
    const reads = new Map<BlockRef, Promise<Entries>>();
    const textAt = async ({ block, transactionId, index }: ResultLocation): Promise<string | undefined> => {
      // An id can occur twice in a block, so the index decides where there is one.
      const transaction = index ?? transactionId;
      if (transaction === undefined) return this.count('unplaced');
      const only = locations.length === 1 ? transaction : undefined;
      const entries = await (block === undefined
        ? this.readById(transaction, timeLeftMs)
        : getOrAdd(reads, block, () => this.read(this.entriesOf(block, only), block, timeLeftMs)));
      if (typeof entries === 'string') return this.count(entries);
      const entry = entries.get(transaction);
      const isAnother = transactionId !== undefined && transactionId !== entry?.transactionId;
      if (!entry || entry.placeholder || isAnother) return this.count('no_text');
      this.count('patched');
      return entry.errorMessage;
    };
    return Promise.all(locations.map(textAt));
  }

  /** Without a block, an index says nothing, and an id is good only if it has failed just once. */
  private async readById(transaction: TransactionRef, timeLeftMs: number): Promise<Entries> {
    const { soleFailure } = this.options;
    if (typeof transaction === 'number' || !soleFailure) return 'unplaced';
    const reading = soleFailure(transaction).then((failure) => (failure ? [failure] : []));
    return this.read(reading, undefined, timeLeftMs);
  }

  private async read(
    reading: Promise<readonly Entry[]>,
    block: BlockRef | undefined,
    timeLeftMs: number,
  ): Promise<Entries> {
    const { clock, logger, signal } = this.options.context;
    try {
      let found = await within(clock, timeLeftMs, reading);
      while (!found && block !== undefined && this.options.isQueued?.(block))
        found = await within(clock, TEXT_TIMEOUT_MS, reading);
      if (!found) return 'timeout';
      const entries = new Map<TransactionRef | undefined, Entry>();
      // If an id occurs twice, the later entry wins, as it does in a node's own answer.
      for (const entry of found) entries.set(entry.index, entry).set(entry.transactionId, entry);
      return entries;
    } catch (error) {
      const level = error instanceof TxErrorsError || signal.aborted ? 'debug' : 'error';
      logger[level]({ block, error: messageOf(error) }, 'the gateway found no text for a failed result');
      return 'no_text';
    }
  }

  private async entriesOf(block: BlockRef, only: TransactionRef | undefined): Promise<readonly Entry[]> {
    const { lookup } = this.options;
    return only === undefined ? (await lookup.block(block)).errors : [await lookup.entry(block, only)];
  }

  private count(outcome: 'patched' | 'unplaced' | 'no_text' | 'timeout'): undefined {
    this.options.context.metrics.gatewayResults.inc({ outcome });
  }
}
