import { TaskWindow } from '../../base/concurrency.js';
import { hasCode } from '../../base/errors.js';
import { clip, heightsIn, subtract, type HeightRange, type Ranges } from '../../base/ranges.js';
import { knowsFailures } from '../../model/records.js';
import { withAccountsIfClean } from '../../nodes/accounts-source.js';
import { CallError, isCallFailure } from '../../nodes/rpc/call-error.js';
import { wholeHeights, type Coverage } from '../../store/coverage.js';
import type { IngestParts } from '../parts.js';

/** Clean blocks cost only a write, and many share one commit. */
const CLEAN_IN_FLIGHT = 256;
const MOST_ASKED_IN_DOUBT = 4;

/**
 * `fetched` and `clean`: the block now has its accounts, with a call or without. `not_known`: nobody knows yet
 * what failed in it. `skipped`: the node was not asked, or the block changed meanwhile.
 */
export type AccountsOutcome = 'fetched' | 'clean' | 'not_known' | 'skipped' | CallError;

export interface PassRules {
  /** When it aborts, the calls under way end, and only clean blocks are done from then on. */
  readonly asking: AbortSignal;
  /** Once false, no further block is begun. */
  mayGoOn(): boolean;
  onOutcome(height: number, outcome: AccountsOutcome): void;
}

/** The held heights within `bounds` whose accounts are not indexed. */
export function heightsWithoutAccounts(coverage: Coverage, bounds: HeightRange): Ranges {
  return subtract(clip(wholeHeights(coverage), bounds), coverage.withAccounts ?? []);
}

/** Adds accounts to blocks that are stored already. It asks no Execution node, and touches no text. */
export class AccountsFiller {
  private answersInARow = 0;

  constructor(
    private readonly parts: IngestParts,
    private readonly maxInFlight: number,
  ) {}

  /** Goes through the heights in the order given. Fails if the store does. */
  async pass(ranges: Ranges, rules: PassRules): Promise<void> {
    const clean = new TaskWindow(CLEAN_IN_FLIGHT);
    const asked = new TaskWindow(() => this.blocksAskedAtOnce);
    const faults: unknown[] = [];
    try {
      for (const height of heightsIn(ranges)) {
        if (faults.length > 0 || !rules.mayGoOn()) break;
        const summary = await this.parts.store.summary(height);
        await (summary?.failures ? asked : clean).start(() =>
          this.add(height, rules).then(
            (outcome) => rules.onOutcome(height, outcome),
            (error: unknown) => void faults.push(error),
          ),
        );
      }
    } finally {
      await Promise.all([clean.drain(), asked.drain()]);
    }
    if (faults.length > 0) throw faults[0];
  }

  /** Until the node has shown that it answers, half of its places stay free for the calls that bring texts. */
  private get blocksAskedAtOnce(): number {
    const half = Math.floor(this.parts.sources.access.upstream.pacer.window / 2);
    const inDoubt = Math.max(1, Math.min(MOST_ASKED_IN_DOUBT, half));
    return Math.min(this.maxInFlight, inDoubt + this.answersInARow);
  }

  private async add(height: number, rules: PassRules): Promise<AccountsOutcome> {
    const { sources, store, writer } = this.parts;
    const block = await store.block(height);
    if (!block || block.accountsIndexed) return 'skipped';
    if (!knowsFailures(block)) return 'not_known';
    try {
      if (block.errors.length === 0) {
        await writer.addAccounts(withAccountsIfClean(block));
        return 'clean';
      }
      if (rules.asking.aborted || !sources.serves(height)) return 'skipped';
      const held = await writer.addAccounts(await sources.accounts.patiently(block, rules.asking));
      this.answersInARow++;
      return held.accountsIndexed ? 'fetched' : 'skipped';
    } catch (error) {
      if (hasCode(error, 'unknown_block') || isCallFailure(error, 'cancelled')) return 'skipped';
      if (!(error instanceof CallError)) throw error;
      this.answersInARow = 0;
      return error;
    }
  }
}
