import { groupBy } from '../base/collections.js';
import { rangesOf, type HeightRange } from '../base/ranges.js';
import type { Address, Position } from '../model/ids.js';
import { heldHeights } from '../store/coverage.js';
import type { StoreBackend } from '../store/store.js';
import { DutyCycle } from './duty-cycle.js';
import { isEnforcing, type RetentionParts } from './parts.js';
import { remove } from './removal.js';

const HEIGHTS_PER_READ = 4096;

/**
 * Keeps the newest failures of each account. An entry goes only once it is too old for all of its
 * accounts, or a busy payer would erase the history of those whom it pays for.
 */
export class AccountLimit {
  private isOutdated = true;
  private readonly dutyCycle: DutyCycle;

  constructor(
    private readonly perAccount: number,
    private readonly parts: RetentionParts,
  ) {
    this.dutyCycle = new DutyCycle(parts.context.clock);
  }

  lookAgain(): void {
    this.isOutdated = true;
  }

  /** Removes nothing above `settledHead`. */
  async enforce(settledHead: number): Promise<void> {
    const agesWithTime = this.parts.protection.latest.rules.some(({ retainMs }) => retainMs < Infinity);
    if (!(this.isOutdated || agesWithTime) || !this.dutyCycle.isRested) return;
    this.isOutdated = false;
    let isDone = false;
    try {
      isDone = await this.dutyCycle.run(() => this.pass(settledHead));
    } finally {
      if (!isDone) this.lookAgain();
    }
  }

  /** Resolves with false if it has to be repeated. */
  private async pass(settledHead: number): Promise<boolean> {
    const { parts } = this;
    let isDone = true;
    for await (const found of surplusOfAccounts(parts.store, this.perAccount)) {
      if (!found || !isEnforcing(parts)) return false;
      const byHeight = groupBy(found.surplus, ({ height }) => height);
      const settled = [...byHeight.keys()].filter((height) => height <= settledHead);
      const isRemoved = await remove(
        parts,
        rangesOf(settled),
        '--retain-per-account',
        (block, protection) => {
          const indexes = new Set(byHeight.get(block.height)?.map(({ index }) => index));
          if (!block.errors.some(({ index }) => indexes.has(index))) return block;
          return protection.decide(block, parts.newest.now, ({ index }) => indexes.has(index)).kept;
        },
      );
      isDone &&= isRemoved && settled.length === byHeight.size;
    }
    return isDone;
  }
}

/**
 * Walks the store from the top. For each window of heights it yields the failures that are too old for all of their
 * accounts, and the number of failures that have accounts. It uses the search index, and yields undefined while that is
 * being rebuilt. A failure without accounts is never surplus.
 */
export async function* surplusOfAccounts(
  store: StoreBackend,
  perAccount: number,
): AsyncGenerator<{ counted: number; surplus: Position[] } | undefined> {
  const seen = new Map<Address, number>();
  const countUp = (account: Address): number => {
    const count = (seen.get(account) ?? 0) + 1;
    seen.set(account, count);
    return count;
  };
  for (const heights of windowsDownwards(heldHeights(await store.coverage()))) {
    const rows = await store.readForSearch(async (snapshot) =>
      snapshot.unindexedUpTo === undefined ? snapshot.accountsIn(heights) : undefined,
    );
    const counted = rows?.filter(({ accounts }) => accounts.length > 0);
    yield (
      counted && {
        counted: counted.length,
        surplus: counted.filter(({ accounts }) => Math.min(...accounts.map(countUp)) > perAccount),
      }
    );
  }
}

/** Yields short ranges that cover all the given ones, highest first. */
function* windowsDownwards(ranges: readonly HeightRange[]): Generator<HeightRange> {
  let coveredFrom = Infinity;
  for (const { from, to } of ranges.toReversed()) {
    while (coveredFrom > from) {
      const top = Math.min(to, coveredFrom - 1);
      coveredFrom = Math.max(0, top - HEIGHTS_PER_READ + 1);
      yield { from: coveredFrom, to: top };
    }
  }
}
