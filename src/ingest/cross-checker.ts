import type { Context } from '../base/context.js';
import { hasCode } from '../base/errors.js';
import { clip, HeightCollector, subtract, union, type Ranges } from '../base/ranges.js';
import { headerOf } from '../model/records.js';
import { CallError } from '../nodes/rpc/call-error.js';
import { uncheckedHeights } from '../store/coverage.js';
import type { IngestParts } from './parts.js';
import { cautiousRound } from './retry/slow-start.js';
import type { Round } from './retry/sweep.js';

/** Asks a witness about the blocks that were stored without one. While none answers, a round costs two calls. */
export class CrossChecker {
  /** Heights that no further call would settle. */
  private readonly givenUp = new HeightCollector();

  constructor(
    private readonly parts: IngestParts,
    private readonly context: Context,
    /** How long to wait for a slow witness. Without it, one that is slow or failing is not waited for. */
    private readonly witnessWaitMs?: number,
  ) {}

  async pending(): Promise<Ranges> {
    const coverage = await this.parts.store.coverage();
    const unchecked = clip(uncheckedHeights(coverage), this.parts.sources.sporkHeights);
    return subtract(unchecked, union(coverage.predatesChecks ?? [], this.givenUp.ranges));
  }

  round(heights: Ranges, round: Round): Promise<CallError | undefined> {
    return cautiousRound(heights, round, (height, calls) => calls.call(() => this.check(height)));
  }

  /** Fails with a `CallError` if the block is still unchecked. */
  private async check(height: number): Promise<void> {
    const { store, sources, writer } = this.parts;
    const { logger, signal } = this.context;
    const summary = await store.summary(height);
    if (summary?.state !== 'complete' || summary.crossChecked) return;
    const witness = await sources.witness(headerOf(summary), this.witnessWaitMs, signal);
    if (witness instanceof CallError) {
      if (witness.kind === 'oversized' || witness.kind === 'ambiguous') this.givenUp.add(height);
      throw witness;
    }
    const held = await writer.addWitness(witness).catch((error: unknown) => {
      if (!hasCode(error, 'unknown_block', 'conflict')) throw error;
      return error.code === 'conflict' ? summary : undefined;
    });
    if (!held || held.crossChecked) return;
    if (!witness.crossChecked)
      throw new CallError('invalid_reply', 'the nodes do not agree on which transactions failed');
    this.givenUp.add(height);
    logger.warn(
      { height },
      'the witness lacks a stored failure, which stays; verify --cross-check lists such blocks',
    );
  }
}
