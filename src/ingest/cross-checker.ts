import { backoff, sleep } from '../base/clock.js';
import { TaskWindow } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode, messageOf } from '../base/errors.js';
import {
  clip,
  countHeights,
  HeightCollector,
  heightAt,
  heightsIn,
  subtract,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { headerOf } from '../model/records.js';
import { CallError } from '../nodes/rpc/call-error.js';
import { uncheckedHeights } from '../store/coverage.js';
import type { IngestParts, LoopParts } from './parts.js';
import { shiftOfRound } from './retry-sweep.js';

/** So many failures in a row mean that the trouble is not with single blocks. */
const FAILURES_THAT_END_A_PASS = 16;
const BETWEEN_ROUNDS = { firstMs: 1000, maxMs: 5000 };
const ROUNDS_BEFORE_WARNING = 3;
/** Well within the Access node's timeout, of which two in a row would cost the connection. */
const LOOP_PATIENCE_MS = 10_000;

export interface CheckSettings {
  readonly blocksInFlight: number;
  /** See `Question.witnessPatienceMs`. */
  readonly maxWaitMs: number | undefined;
  readonly signal: AbortSignal;
  readonly isPaused?: () => boolean;
}

/** Asks a witness about the blocks that were stored without one. While none answers, a round costs two questions. */
export class CrossChecker {
  /** Why the last block could not be checked. */
  trouble: string | undefined;
  /** Heights that no further question would settle. */
  private readonly givenUp = new HeightCollector();
  private rounds = 0;

  constructor(
    private readonly parts: IngestParts,
    private readonly settings: CheckSettings,
    private readonly context: Context,
  ) {}

  /** Resolves with whether it made progress; undefined if there is nothing to check. Fails if the store does. */
  async round(bounds: HeightRange): Promise<boolean | undefined> {
    const heights = await this.heightsToCheck(bounds);
    const newest = heights.at(-1)?.from;
    if (newest === undefined) return undefined;
    // One start moves each round, so that a stretch which no witness has does not starve what follows it.
    const moving = heightAt(heights, Math.floor(shiftOfRound(this.rounds++) * countHeights(heights)));
    const starts = [...new Set([newest, moving])];
    const answered = await Promise.all(starts.map((height) => this.check(height)));
    const start = Math.min(...starts.filter((_, position) => answered[position]));
    if (start === Infinity) return false;
    const left = await this.heightsToCheck(bounds);
    await this.pass(clip(left, { from: start, to: Infinity }));
    await this.pass(clip(left, { from: 0, to: start - 1 }));
    return true;
  }

  private async heightsToCheck(bounds: HeightRange): Promise<Ranges> {
    const { store, sources } = this.parts;
    const coverage = await store.coverage();
    const served = { from: sources.network?.firstHeight ?? Infinity, to: Infinity };
    const unchecked = clip(clip(uncheckedHeights(coverage), bounds), served);
    return subtract(subtract(unchecked, coverage.predatesChecks ?? []), this.givenUp.ranges);
  }

  private async pass(ranges: Ranges): Promise<void> {
    const { blocksInFlight, signal, isPaused } = this.settings;
    const window = new TaskWindow(blocksInFlight);
    let failuresInARow = 0;
    let fault: { error: unknown } | undefined;
    for (const height of heightsIn(ranges)) {
      if (signal.aborted || isPaused?.() || fault || failuresInARow >= FAILURES_THAT_END_A_PASS) break;
      await window.start(() =>
        this.check(height).then(
          (isAnswered) => void (failuresInARow = isAnswered ? 0 : failuresInARow + 1),
          (error: unknown) => void (fault = { error }),
        ),
      );
    }
    await window.drain();
    if (fault) throw fault.error;
  }

  /** Resolves with whether the height needs no further question. */
  private async check(height: number): Promise<boolean> {
    const { store, sources, writer } = this.parts;
    const summary = await store.summary(height);
    if (summary?.state !== 'complete' || summary.crossChecked) return true;
    const witness = await sources.witness(headerOf(summary), this.settings.maxWaitMs, this.settings.signal);
    if (witness instanceof CallError) {
      this.trouble = witness.message;
      if (witness.kind === 'oversized') this.givenUp.add(height);
      return false;
    }
    const held = await writer.addWitness(witness).catch((error: unknown) => {
      if (!hasCode(error, 'unknown_block', 'conflict')) throw error;
      return error.code === 'conflict' ? summary : undefined;
    });
    if (!held || held.crossChecked) return true;
    this.trouble = 'the nodes do not agree on which transactions failed';
    if (!witness.crossChecked) return false;
    this.givenUp.add(height);
    this.context.logger.warn(
      { height },
      'the witness lacks a stored failure, which stays; verify --cross-check lists such blocks',
    );
    return true;
  }
}

/** Checks the unchecked blocks of a running service, as soon as a witness answers. Runs until shutdown. */
export async function keepChecking(
  parts: LoopParts,
  blocksInFlight: number,
  context: Context,
): Promise<void> {
  const { clock, logger, signal } = context;
  const isPaused = (): boolean => parts.isPaused();
  const checker = new CrossChecker(
    parts,
    { blocksInFlight, maxWaitMs: LOOP_PATIENCE_MS, signal, isPaused },
    context,
  );
  for (let fruitless = 0; !signal.aborted;) {
    await sleep(clock, backoff(fruitless, BETWEEN_ROUNDS.firstMs, BETWEEN_ROUNDS.maxMs), signal);
    if (isPaused() || signal.aborted) continue;
    const madeProgress = await checker.round({ from: 0, to: Infinity }).catch((error: unknown) => {
      checker.trouble = messageOf(error);
      return false;
    });
    fruitless = madeProgress === false ? fruitless + 1 : 0;
    if (fruitless === ROUNDS_BEFORE_WARNING && !signal.aborted)
      logger.warn({ error: checker.trouble }, "some blocks rest on one node's word, until a witness answers");
  }
}
