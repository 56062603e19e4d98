import { DAY_MS } from '../base/quantities.js';
import { clip, countHeights, heightAt, hull, type HeightRange, type Ranges } from '../base/ranges.js';
import type { Position } from '../model/ids.js';
import { EVERY_FAILURE } from '../model/query/filter.js';
import type { Failure } from '../model/records.js';
import { heldHeights, headOf } from '../store/coverage.js';
import type { SearchSnapshot } from '../store/search-snapshot.js';
import { splitHeld } from '../store/split-held.js';
import type { StoreBackend } from '../store/store.js';
import { surplusOfAccounts } from './account-limit.js';
import { horizonFreeing, shareOverLimit } from './disk-reclaimer.js';
import { horizonsOf, type Limits } from './limits.js';
import type { ReferenceBlock } from './newest.js';
import type { Protection } from './protection.js';

/** The store is cut into parts of at most this share of its failures, and each part is sampled by itself. */
const STRATUM_SHARE = 1 / 32;
const SAMPLE_SIZE = 200;
const SAMPLED_BLOCKS = 2000;
const ACCOUNT_SCAN = { failures: 200_000, reads: 1000 };

/** Estimates, from totals and samples, how many failures some limits would remove. It errs on the high side. */
export class RemovalEstimate {
  constructor(
    private readonly store: StoreBackend,
    private readonly protection: Protection,
    private readonly origin: ReferenceBlock,
  ) {}

  async of(limits: Limits): Promise<number> {
    const { store, origin } = this;
    const { byCount, byAge } = await store.readForSearch((snapshot) =>
      horizonsOf(limits, origin, (isEarly) => splitHeld(snapshot, snapshot.coverage, isEarly)),
    );
    const horizon = Math.max(byCount, byAge);
    const byHeight = Math.max(await this.unprotectedBelow(horizon), await this.bySize(limits.bytes));
    const byAccount = limits.perAccount === undefined ? 0 : await this.byAccount(limits.perAccount, horizon);
    return Math.min((await store.coverage()).failures, Math.round(byHeight + byAccount));
  }

  private async bySize(maxBytes = Infinity): Promise<number> {
    if (maxBytes === Infinity) return 0;
    const { store } = this;
    const [{ total, garbage }, coverage] = await Promise.all([store.bytesOnDisk(), store.coverage()]);
    if (total - garbage <= maxBytes) return 0;
    const share = shareOverLimit(total - garbage, maxBytes);
    const horizon = await horizonFreeing(store, share, { from: 0, to: headOf(coverage) ?? 0 });
    // Protected entries free no space, so the limit then has to remove newer ones.
    const atLeast = Math.min(share * coverage.failures, await this.unprotectedBelow(Infinity));
    return Math.max(atLeast, await this.unprotectedBelow(horizon));
  }

  /**
   * Counts the surplus at `horizon` and above. Failures beyond a short scan count as removed, and so do those that may
   * get their accounts later.
   */
  private async byAccount(perAccount: number, horizon: number): Promise<number> {
    const { store } = this;
    const { failures } = await store.coverage();
    if (failures <= perAccount) return 0;
    const parts: Position[][] = [];
    let [seen, reads] = [0, 0];
    for await (const found of surplusOfAccounts(store, perAccount)) {
      if (!found || seen >= ACCOUNT_SCAN.failures || ++reads > ACCOUNT_SCAN.reads) break;
      seen += found.counted;
      parts.push(found.surplus.filter(({ height }) => height >= horizon));
    }
    const surplus = parts.flat();
    const step = Math.ceil(surplus.length / (SAMPLE_SIZE / STRATUM_SHARE));
    const sample: Failure[] = [];
    for (const { height, index } of this.protectsAny ? surplus.filter((_, at) => at % step === 0) : []) {
      const found = await store.find(height, index);
      if (found?.entry) sample.push({ ...found.entry, block: found.block });
    }
    return surplus.length * this.unprotectedShare(sample) + failures - seen;
  }

  private async unprotectedBelow(horizon: number): Promise<number> {
    const { counted, unindexed, uncounted } = await this.store.readForSearch(async (snapshot) => {
      const { coverage, unindexedUpTo = -1 } = snapshot;
      const below = clip(heldHeights(coverage), { from: 0, to: horizon - 1 });
      const indexed = hull(clip(below, { from: unindexedUpTo + 1, to: Infinity }));
      const unindexed = clip(heldHeights(coverage), { from: 0, to: unindexedUpTo });
      return {
        counted: indexed ? await this.unprotectedIn(snapshot, indexed) : 0,
        unindexed,
        uncounted: unindexed.length > 0 ? coverage.failures - (await failuresIn(snapshot)) : 0,
      };
    });
    // This comes after the snapshot, which may hold the only connection to a database.
    return counted + (uncounted && uncounted * (await this.unprotectedShareOfBlocks(unindexed, horizon)));
  }

  /** Samples blocks evenly among heights that the search index lacks while it is being rebuilt. */
  private async unprotectedShareOfBlocks(heights: Ranges, horizon: number): Promise<number> {
    const { store, protection, origin } = this;
    const count = countHeights(heights);
    let [seen, removed] = [0, 0];
    for (let at = 0; at < count; at += Math.max(1, count / SAMPLED_BLOCKS)) {
      const summary = await store.summaryFrom(heightAt(heights, Math.floor(at)));
      const block = summary?.failures ? await store.block(summary.height) : undefined;
      seen += block?.errors.length ?? 0;
      if (block && block.height < horizon)
        removed += block.errors.filter((entry) => !protection.protects(block, entry, origin.time)).length;
    }
    return seen > 0 ? removed / seen : countHeights(clip(heights, { from: 0, to: horizon - 1 })) / count;
  }

  private async unprotectedIn(snapshot: SearchSnapshot, heights: HeightRange): Promise<number> {
    const count = await failuresIn(snapshot, heights);
    if (count === 0 || !this.protectsAny) return count;
    const { from, to } = heights;
    if (count > Math.max(SAMPLE_SIZE, STRATUM_SHARE * snapshot.coverage.failures) && from < to) {
      const middle = from + Math.floor((to - from) / 2);
      const lower = await this.unprotectedIn(snapshot, { from, to: middle });
      return lower + (await this.unprotectedIn(snapshot, { from: middle + 1, to }));
    }
    const request = { order: 'asc', limit: SAMPLE_SIZE, budget: Infinity } as const;
    const sample = await snapshot.scan({ ...EVERY_FAILURE, heights }, request);
    return count * this.unprotectedShare(sample.failures);
  }

  private get protectsAny(): boolean {
    return this.protection.rules.length + this.protection.pins.size > 0;
  }

  private unprotectedShare(sample: readonly Failure[]): number {
    const saved = sample.filter((failure) =>
      this.protection.protects(failure.block, failure, this.origin.time),
    );
    return 1 - saved.length / Math.max(1, sample.length);
  }
}

async function failuresIn(snapshot: SearchSnapshot, heights = EVERY_FAILURE.heights): Promise<number> {
  const byDay = await snapshot.counts({ ...EVERY_FAILURE, heights }, DAY_MS, Infinity);
  return [...(byDay?.values() ?? [])].reduce((sum, count) => sum + count, 0);
}
