import { randomBytes } from 'node:crypto';
import { childAbortController } from '../../base/abort.js';
import type { Context } from '../../base/context.js';
import { hasCode, TxErrorsError } from '../../base/errors.js';
import { formatRanges } from '../../base/ranges.js';
import type { BlockRef, TransactionRef } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import { Succeeded } from '../lookup/errors.js';
import { checkReply, type ForwardResult, type LocalFacts } from './forward-result.js';
import {
  blockQuery,
  entryQuery,
  type Completeness,
  type ForwardedQuery,
  type TieredBlock,
  type TieredFailure,
} from './forwarded-query.js';
import { HEADERS, instanceName, MAX_TRAIL, servedByIn, trailIn, UNNAMED_CHAIN } from './headers.js';
import { Instance, type InstanceAddress, type Limits } from './instance.js';
import { noAnswer, partAsMiss, type NamedMiss } from './no-answer.js';
import { summaryIn, TierSummaries, type TierSummary } from './tier-summary.js';

/** This share of a caller's timeout is spent on other instances. The rest is for the way back. */
const USABLE_TIMEOUT = 0.9;

/** The operator has to fix these outcomes, so the first of a run of them is logged as a warning. */
const FAULTS: readonly string[] = ['unreachable', 'timeout', 'too_large', 'other_chain', 'invalid'];

export interface TiersOptions extends Limits {
  /** In the order in which they are asked. With none, every answer is this instance's own. */
  readonly instances: readonly InstanceAddress[];
  readonly chainId: () => Promise<string | undefined>;
  /** Gives what the store has of a block, without asking a node. */
  readonly held: (block: BlockRef) => Promise<BlockRecord | undefined>;
  /** Gives the store's intended range and its gaps, as they are now. */
  readonly summary: () => Promise<TierSummary>;
}

/** One caller's lookup on its way through the tiers. The transport sets the first fields, and reads the others afterwards. */
export interface ForwardingContext {
  /** The ids of the instances that have forwarded the lookup. It grows as replies come back. */
  readonly trail: Set<string>;
  /** How long the caller waits, if it has said. */
  readonly timeLeftMs?: number;
  /** Gives a signal that aborts when the caller disconnects. It is called only if the lookup is forwarded. */
  readonly disconnectSignal?: () => AbortSignal;
  /** See `ForwardedQuery.subject`. */
  subject?: string;
  /** The name of the other instance that gave the answer, which may be `not_failed`. */
  servedBy?: string;
  /** That instance's body, unless it is an error. */
  replyText?: string;
  /** For a transaction id: the heights that were searched for the answer or the error. */
  summary?: TierSummary;
  /** What each instance said, if the answer is not whole although others were asked. */
  misses?: readonly NamedMiss[];
}

export interface TieredLookups {
  block(block: BlockRef): Promise<TieredBlock>;
  entry(block: BlockRef, transaction: TransactionRef): Promise<TieredFailure>;
}

type NamedResult<Answer> = ForwardResult<Answer> & { readonly name: string; readonly summary?: TierSummary };

interface Candidate<Answer> {
  readonly answer: Answer;
  readonly completeness: Completeness;
  readonly summary?: TierSummary;
  /** This field and the next are absent in this instance's own answer. */
  readonly servedBy?: string;
  readonly text?: string;
}

/** Forwards the lookups that this instance cannot answer to those of `--full-history-url`. It stores nothing of their replies. */
export class Tiers {
  /** Stands for this process in a lookup's trail. */
  private readonly id = randomBytes(8).toString('hex');
  private readonly instances: Instance[];
  private readonly faulty = new Set<Instance>();

  constructor(
    private readonly options: TiersOptions,
    private readonly context: Context,
  ) {
    this.instances = options.instances.map(
      (address, position) => new Instance(instanceName(position), address, options, context),
    );
  }

  get hasInstances(): boolean {
    return this.instances.length > 0;
  }

  /** Gives this instance's chain as the value of a header. */
  async chain(): Promise<string> {
    return encodeURIComponent((await this.options.chainId()) ?? UNNAMED_CHAIN);
  }

  /** Gives `local` with its misses forwarded. A `forwarding` context is good for one lookup. */
  wrap(local: TieredLookups, forwarding?: ForwardingContext): TieredLookups {
    if (!this.hasInstances && !forwarding?.trail.size) return local;
    return {
      block: (block) => this.answer(blockQuery(block), () => local.block(block), forwarding),
      entry: (block, transaction) =>
        this.answer(entryQuery(block, transaction), () => local.entry(block, transaction), forwarding),
    };
  }

  /** Gives the first whole answer, starting with the local one, or else the one with the most texts, or else fails. */
  async answer<Answer>(
    query: ForwardedQuery<Answer>,
    askLocally: () => Promise<Answer>,
    forwarding: ForwardingContext = { trail: new Set() },
  ): Promise<Answer> {
    forwarding.subject = query.subject;
    if (!this.hasInstances && forwarding.trail.size === 0) return askLocally();
    const deadline = this.context.clock.now() + (forwarding.timeLeftMs ?? Infinity) * USABLE_TIMEOUT;
    const asking = query.withGaps ? this.withSummary(askLocally, forwarding) : askLocally();
    // A lookup that comes back in a loop is not forwarded again, since the other instances are being asked already.
    if (!this.hasInstances || forwarding.trail.has(this.id)) return asking;

    let own: Candidate<Answer> | TxErrorsError;
    try {
      const answer = await asking;
      own = { answer, completeness: query.completeness(answer), summary: forwarding.summary };
      if (own.completeness.isWhole) return answer;
    } catch (error) {
      if (!isWorthForwarding(error, query)) throw error;
      own = error;
    }
    return this.forward(query, own, forwarding, deadline);
  }

  /** `best` starts as this instance's own answer, or its error. */
  private async forward<Answer>(
    query: ForwardedQuery<Answer>,
    best: Candidate<Answer> | TxErrorsError,
    forwarding: ForwardingContext,
    deadline: number,
  ): Promise<Answer> {
    const misses: NamedMiss[] = [];
    const summaries = forwarding.summary && new TierSummaries(forwarding.summary);
    for await (const result of this.askInOrder(query, forwarding, deadline)) {
      const { name, summary } = result;
      if (result.outcome === 'not_failed') {
        const unproven = summaries?.unprovenBy(summary) ?? [];
        summaries?.add(summary ?? { gaps: [] });
        // An answer without its text still shows that the transaction failed.
        if (!(best instanceof TxErrorsError)) continue;
        if (unproven.length > 0) {
          const problem = `says not_failed, but not of heights ${formatRanges(unproven)}, which are not complete`;
          misses.push({ name, outcome: 'unavailable', problem });
          continue;
        }
        forwarding.servedBy = name;
        forwarding.summary = summaries?.combinedWith(summary);
        throw new TxErrorsError('not_failed', result.message);
      }
      if ('problem' in result) {
        misses.push(result);
        if (result.outcome !== 'other_chain') summaries?.add(summary);
        continue;
      }
      const { answer, completeness, text } = result;
      if (!completeness.isWhole) misses.push(partAsMiss(name, completeness));
      const isBetter =
        best instanceof TxErrorsError ||
        (query.isCoveredBy?.(best.answer, answer) !== false &&
          (completeness.isWhole || completeness.texts > best.completeness.texts));
      if (!isBetter) {
        summaries?.addUnused(summary);
        continue;
      }
      summaries?.add(summary ?? { gaps: [] });
      best = { answer, completeness, summary, servedBy: name, text };
      if (completeness.isWhole) break;
    }
    const chosen = best instanceof TxErrorsError ? forwarding.summary : best.summary;
    forwarding.summary = summaries?.combinedWith(chosen);
    if (best instanceof TxErrorsError) throw noAnswer(best, misses);
    forwarding.servedBy = best.servedBy;
    if (!best.completeness.isWhole) forwarding.misses = misses;
    const gaps = summaries?.gapsOutside(chosen) ?? [];
    const amended = gaps.length > 0 ? query.withGaps?.(best.answer, gaps) : undefined;
    forwarding.replyText = amended && best.text ? JSON.stringify(amended) : best.text;
    return amended ?? best.answer;
  }

  /** A gap can close during the lookup, and retention can open one, so the gaps from before and after both count. */
  private async withSummary<Answer>(
    ask: () => Promise<Answer>,
    forwarding: ForwardingContext,
  ): Promise<Answer> {
    const before = await this.options.summary();
    let ranAt: number | undefined;
    try {
      return await ask();
    } catch (error) {
      if (error instanceof Succeeded) ranAt = error.place.height;
      throw error;
    } finally {
      const { gaps } = await this.options.summary();
      forwarding.summary = { range: before.range, gaps: [...before.gaps, ...gaps], ran_at: ranAt };
    }
  }

  /** An answer is named after the instance that gave it, and a miss after the one that was asked. */
  private async *askInOrder<Answer>(
    query: ForwardedQuery<Answer>,
    { trail, disconnectSignal }: ForwardingContext,
    deadline: number,
  ): AsyncGenerator<NamedResult<Answer>> {
    const held = query.block === undefined ? undefined : await this.options.held(query.block);
    const local: LocalFacts = { chain: await this.chain(), held };
    const order = this.instances.toSorted((a, b) => Number(a.isAskedLast) - Number(b.isAskedLast));
    const ending = childAbortController(this.context.signal);
    const caller = disconnectSignal?.();
    if (caller?.aborted) ending.abort();
    caller?.addEventListener('abort', () => ending.abort());
    trail.add(this.id);
    try {
      for (const [position, instance] of order.entries()) {
        const { name } = instance;
        // Each gets an equal share of the time, so that one that hangs leaves time for the rest.
        const shareMs = (deadline - this.context.clock.now()) / (order.length - position);
        const isLate = shareMs < 1 || ending.signal.aborted;
        if (isLate || trail.size > MAX_TRAIL) {
          const why = isLate ? 'time is up' : `${MAX_TRAIL} instances have forwarded this`;
          yield { name, outcome: 'unavailable', problem: `was not asked, because ${why}` };
          continue;
        }
        const reply = await instance.get(query.path, trail, shareMs, ending.signal);
        const headers = 'headers' in reply ? reply.headers : new Headers();
        // The trail comes back with the reply, so that no instance forwards twice if it is reached by two routes.
        for (const id of trailIn(headers.get(HEADERS.trail))) trail.add(id);
        const result = 'headers' in reply ? checkReply(reply, query, local) : reply;
        if (!ending.signal.aborted) this.record(instance, result);
        const servedBy = 'problem' in result ? name : servedByIn(name, headers.get(HEADERS.servedBy));
        const summary = ['other_chain', 'invalid'].includes(result.outcome)
          ? undefined
          : summaryIn(headers.get(HEADERS.summary));
        yield { ...result, name: servedBy, summary };
      }
    } finally {
      ending.abort();
    }
  }

  private record(instance: Instance, result: ForwardResult<unknown>): void {
    const { metrics, logger } = this.context;
    metrics.handovers.inc({ to: instance.name, outcome: result.outcome });
    const wasFaulty = this.faulty.delete(instance);
    if (!('problem' in result)) return;
    const { name, address } = instance;
    const fields = { instance: address.url, name, problem: result.problem, error: result.detail };
    logger.debug(fields, 'an instance has no answer');
    if (!FAULTS.includes(result.outcome)) return;
    this.faulty.add(instance);
    if (!wasFaulty) logger.warn(fields, 'forwarding a lookup failed');
  }
}

/** A lookup of an unknown height is not forwarded, because that lies in the future for the other instances too. */
function isWorthForwarding(error: unknown, { block }: { block?: BlockRef }): error is TxErrorsError {
  // An instance that holds the block may know of a failure that the result does not show.
  if (error instanceof Succeeded) return !error.place.isBlockSeen;
  return (
    hasCode(error, 'out_of_range', 'unavailable', 'unknown_transaction') ||
    (typeof block !== 'number' && hasCode(error, 'unknown_block'))
  );
}
