import { randomBytes } from 'node:crypto';
import { childAbortController } from '../../base/abort.js';
import type { Context } from '../../base/context.js';
import { hasCode, TxErrorsError } from '../../base/errors.js';
import { formatRanges } from '../../base/ranges.js';
import type { BlockRef } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import type { Gap } from '../../store/coverage.js';
import { Succeeded } from '../lookup/errors.js';
import { judge, type Knowledge, type ForwardResult } from './forward-result.js';
import type { Grade, ForwardedQuery } from './forwarded-query.js';
import type { ForwardingContext } from './forwarding-context.js';
import { HEADERS, instanceName, marksIn, MAX_TRAIL, servedByIn, UNNAMED_CHAIN } from './headers.js';
import { Instance, type InstanceAddress, type Limits } from './instance.js';
import { noAnswer, partAsMiss, type NamedMiss } from './no-answer.js';
import { surveyIn, TierSummaries, type TierSummary } from './tier-summary.js';

/** The rest of a caller's patience is for the way back. */
const USABLE_PATIENCE = 0.9;

/** These are the operator's to fix, so the first of a run is logged. */
const FAULTS: readonly string[] = ['unreachable', 'timeout', 'too_large', 'other_chain', 'invalid'];

export interface TiersOptions extends Limits {
  /** In the order in which they are asked. With none, every answer is this instance's own. */
  readonly instances: readonly InstanceAddress[];
  readonly chainId: () => Promise<string | undefined>;
  /** What the store has of a block, without asking a node. */
  readonly held: (block: BlockRef) => Promise<BlockRecord | undefined>;
  /** The store's intended range and its gaps, at present. */
  readonly survey: () => Promise<TierSummary>;
}

/** This instance's way to answer a question, in the shape that its caller wants. */
export interface OwnAnswer<Answer, Body> {
  ask(): Promise<Answer>;
  grade(answer: Answer): Grade;
  /** Brings another instance's answer into the same shape. */
  adopt(body: Body): Answer;
  /** Whether `body` names every failure that `answer` does. For questions that have no block to check by. */
  isCoveredBy?(answer: Answer, body: Body): boolean;
  /** The answer with these heights in its `incomplete` too. For the same questions. */
  withGaps?(answer: Answer, gaps: readonly Gap[]): Answer;
}

type Attributed<Body> = ForwardResult<Body> & { readonly name: string; readonly survey?: TierSummary };

interface Candidate<Answer> {
  readonly answer: Answer;
  readonly grade: Grade;
  readonly survey?: TierSummary;
  /** These two are absent for this instance's own. */
  readonly servedBy?: string;
  readonly text?: string;
}

/** Hands over what this instance does not hold. It has no way to write, so nothing that it is given is stored. */
export class Tiers {
  private readonly mark = randomBytes(8).toString('hex');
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

  /** As it travels in a header. */
  async chain(): Promise<string> {
    return encodeURIComponent((await this.options.chainId()) ?? UNNAMED_CHAIN);
  }

  /** The first whole answer, starting with our own; else the one with the most texts; else a refusal. */
  async answer<Answer, Body>(
    question: ForwardedQuery<Body>,
    own: OwnAnswer<Answer, Body>,
    visit: ForwardingContext,
  ): Promise<Answer> {
    visit.subject = question.subject;
    if (!this.hasInstances && visit.trail.size === 0) return own.ask();
    const ask = (): Promise<Answer> => (own.withGaps ? this.surveyed(own, visit) : own.ask());
    // Meeting our own mark ends a loop: the other instances are being asked, or have been.
    if (!this.hasInstances || visit.trail.has(this.mark)) return ask();
    const deadline = this.context.clock.now() + (visit.timeLeftMs ?? Infinity) * USABLE_PATIENCE;

    let best: Candidate<Answer> | TxErrorsError;
    try {
      const answer = await ask();
      best = { answer, grade: own.grade(answer), survey: visit.survey };
      if (best.grade.isWhole) return answer;
    } catch (error) {
      if (!isNotHeld(error, question)) throw error;
      best = error;
    }

    const known = await this.knowledgeOf(question);
    const misses: NamedMiss[] = [];
    const surveys = visit.survey && new TierSummaries(visit.survey);
    for await (const verdict of this.askInTurn(question, known, visit, deadline)) {
      const { name, survey } = verdict;
      if (verdict.outcome === 'not_failed') {
        const open = surveys?.openBeside(survey) ?? [];
        surveys?.add(survey ?? { gaps: [] });
        // An answer without its text still shows that the transaction failed.
        if (!(best instanceof TxErrorsError)) continue;
        if (open.length > 0) {
          const problem = `says not_failed, but not of heights ${formatRanges(open)}, which are not complete`;
          misses.push({ name, outcome: 'unavailable', problem });
          continue;
        }
        visit.servedBy = name;
        visit.survey = surveys?.around(survey);
        // It is an answer, and is passed on as a body is.
        throw new TxErrorsError('not_failed', verdict.message);
      }
      if ('problem' in verdict) {
        misses.push(verdict);
        if (verdict.outcome !== 'other_chain') surveys?.add(survey);
        continue;
      }
      const { body, grade, text } = verdict;
      if (!grade.isWhole) misses.push(partAsMiss(name, grade));
      const isBetter =
        best instanceof TxErrorsError ||
        (own.isCoveredBy?.(best.answer, body) !== false && (grade.isWhole || grade.texts > best.grade.texts));
      if (!isBetter) {
        surveys?.passOver(survey);
        continue;
      }
      surveys?.add(survey ?? { gaps: [] });
      best = { answer: own.adopt(body), grade, survey, servedBy: name, text };
      if (grade.isWhole) break;
    }
    const speaker = best instanceof TxErrorsError ? visit.survey : best.survey;
    visit.survey = surveys?.around(speaker);
    if (best instanceof TxErrorsError) throw noAnswer(best, misses);
    visit.servedBy = best.servedBy;
    if (!best.grade.isWhole) visit.misses = misses;
    const gaps = surveys?.gapsBeside(speaker) ?? [];
    const amended = gaps.length > 0 ? own.withGaps?.(best.answer, gaps) : undefined;
    visit.replyText = amended && best.text ? JSON.stringify(amended) : best.text;
    return amended ?? best.answer;
  }

  /** A gap can close while this instance looks, and retention can open one, so the survey is taken twice. */
  private async surveyed<Answer>(own: OwnAnswer<Answer, never>, visit: ForwardingContext): Promise<Answer> {
    const before = await this.options.survey();
    let ranAt: number | undefined;
    try {
      return await own.ask();
    } catch (error) {
      if (error instanceof Succeeded) ranAt = error.height;
      throw error;
    } finally {
      const { gaps } = await this.options.survey();
      visit.survey = { range: before.range, gaps: [...before.gaps, ...gaps], ran_at: ranAt };
    }
  }

  private async knowledgeOf({ block }: ForwardedQuery<unknown>): Promise<Knowledge> {
    const held = block === undefined ? undefined : await this.options.held(block);
    return { chain: await this.chain(), held };
  }

  /** An answer is named after the instance that gave it, a miss after the one that was asked. */
  private async *askInTurn<Body>(
    question: ForwardedQuery<Body>,
    known: Knowledge,
    { trail, whileAwaited }: ForwardingContext,
    deadline: number,
  ): AsyncGenerator<Attributed<Body>> {
    const order = this.instances.toSorted((a, b) => Number(a.isAskedLast) - Number(b.isAskedLast));
    const ending = childAbortController(this.context.signal);
    const caller = whileAwaited?.();
    if (caller?.aborted) ending.abort();
    caller?.addEventListener('abort', () => ending.abort());
    trail.add(this.mark);
    try {
      for (const [position, instance] of order.entries()) {
        const { name } = instance;
        // Equal shares, so that one that hangs leaves time for the rest.
        const shareMs = (deadline - this.context.clock.now()) / (order.length - position);
        if (trail.size > MAX_TRAIL || shareMs < 1 || ending.signal.aborted) {
          const why =
            shareMs < 1 || ending.signal.aborted
              ? 'time is up'
              : `${MAX_TRAIL} instances have handed this over`;
          yield { name, outcome: 'unavailable', problem: `was not asked, because ${why}` };
          continue;
        }
        const reply = await instance.get(question.path, trail, shareMs, ending.signal);
        const headers = 'headers' in reply ? reply.headers : new Headers();
        // So that no instance hands the question over twice, by whichever way it gets there.
        for (const mark of marksIn(headers.get(HEADERS.trail))) trail.add(mark);
        const verdict = 'headers' in reply ? judge(reply, question, known) : reply;
        if (!ending.signal.aborted) this.record(instance, verdict);
        const servedBy = 'problem' in verdict ? name : servedByIn(name, headers.get(HEADERS.servedBy));
        const survey = ['other_chain', 'invalid'].includes(verdict.outcome)
          ? undefined
          : surveyIn(headers.get(HEADERS.survey));
        yield { ...verdict, name: servedBy, survey };
      }
    } finally {
      ending.abort();
    }
  }

  private record(instance: Instance, verdict: ForwardResult<unknown>): void {
    const { metrics, logger } = this.context;
    metrics.handovers.inc({ to: instance.name, outcome: verdict.outcome });
    const fields = 'problem' in verdict && {
      instance: instance.address.url,
      name: instance.name,
      problem: verdict.problem,
      error: verdict.detail,
    };
    if (fields) logger.debug(fields, 'an instance has no answer');
    if (!(fields && FAULTS.includes(verdict.outcome))) {
      this.faulty.delete(instance);
    } else if (!this.faulty.has(instance)) {
      this.faulty.add(instance);
      logger.warn(fields, 'a handover failed');
    }
  }
}

/** An unknown height is in the future, for the other instances too. */
function isNotHeld(error: unknown, { block }: ForwardedQuery<unknown>): error is TxErrorsError {
  return (
    hasCode(error, 'out_of_range', 'unavailable', 'unknown_transaction') ||
    (typeof block !== 'number' && hasCode(error, 'unknown_block'))
  );
}
