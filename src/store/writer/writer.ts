import { systemClock, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { messageOf, TxErrorsError } from '../../base/errors.js';
import { hull, union, type HeightRange, type Ranges } from '../../base/ranges.js';
import { addAccounts, addWitness, merge, mergeImported } from '../../model/merge.js';
import type { BlockRecord } from '../../model/records.js';
import type { BlockWriter, ChainEdit, Commit, Merge, MetadataEntry } from '../store.js';

const MAX_BLOCKS_PER_COMMIT = 1000;
/** Much of a commit's cost is the same for any number of blocks, so those that nobody awaits gather this long. */
const GATHERING_MS = 10;

/** `isProgress` is false where only accounts or a witness's word were added, which says nothing of how indexing fares. */
export type ChangeListener = (block: BlockRecord, change: { isProgress: boolean }) => void;

interface WriteRequest {
  readonly block?: BlockRecord;
  /** In place of `merge`. */
  readonly rule?: Merge;
  readonly intend?: HeightRange;
  readonly chain?: ChainEdit;
  readonly delivered?: string;
  readonly rewindTo?: number;
  readonly removal?: Commit['removal'];
  readonly drop?: Commit['drop'];
  readonly redraw?: Commit['redraw'];
  readonly markPruned?: Ranges;
  readonly skip?: Ranges;
  readonly unskip?: Ranges;
  readonly predatesChecks?: Ranges;
  readonly notes?: readonly MetadataEntry[];
  readonly mayWait?: boolean;
  resolve(held: BlockRecord | undefined): void;
  reject(error: unknown): void;
}

/** The only way into the store. Whatever arrives during one commit goes into the next, together. */
export class Writer {
  /** Why the last commit failed; undefined once one succeeds. */
  failure: TxErrorsError | undefined;
  failedCommits = 0;
  /** When a block last changed in the store, by the wall clock. Adding accounts or a witness does not count. */
  lastChangeAt: Date | undefined;
  /** Goes with every commit. `onNewGroup` must not throw. */
  watch: Pick<Commit, 'onNewGroup' | 'watchedContract'> = {};
  private readonly queue: WriteRequest[] = [];
  private readonly listeners = new Set<ChangeListener>();
  private readonly rewindListeners = new Set<(height: number) => void>();
  private readonly commitListeners = new Set<() => void>();
  private committing: Promise<void> | undefined;
  private lastCommitAt = -Infinity;
  private stopGathering: (() => void) | undefined;

  constructor(
    private readonly store: BlockWriter,
    private readonly context: Pick<Context, 'logger' | 'metrics'>,
  ) {}

  /** Calls `listener` with each block whose stored form has changed, after the commit. It must not throw. */
  onChange(listener: ChangeListener): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Calls `listener` after each commit, whatever it did. It must not throw. */
  onCommit(listener: () => void): void {
    this.commitListeners.add(listener);
  }

  /** Calls `listener` after each commit that has removed the blocks above `height`. It must not throw. */
  onRewind(listener: (height: number) => void): void {
    this.rewindListeners.add(listener);
  }

  /**
   * Merges the block into the store and resolves, once that is durable, with what is now held.
   * `isIntended` widens the store's intended range to its height; a block that someone merely
   * looked up must not turn all heights up to it into a gap. With `mayWait`, it waits a moment for others.
   * Only a rewrite gives a `rule` of its own.
   */
  async write(
    block: BlockRecord,
    { isIntended, rule = merge, mayWait }: { isIntended: boolean; rule?: Merge; mayWait?: boolean },
  ): Promise<BlockRecord> {
    const intend = isIntended ? { from: block.height, to: block.height } : undefined;
    return (await this.enqueue({ block, rule, intend, mayWait })) ?? block;
  }

  /** Gives the held block the accounts of `block`, and nothing else. Fails with `unknown_block` if it is not held. */
  async addAccounts(block: BlockRecord): Promise<BlockRecord> {
    return (await this.enqueue({ block, rule: addAccounts })) ?? block;
  }

  /** See `addWitness` in merge.ts. Fails with `unknown_block` if the block is not held. */
  async addWitness(witness: BlockRecord): Promise<BlockRecord> {
    return (await this.enqueue({ block: witness, rule: addWitness, mayWait: true })) ?? witness;
  }

  /** As `write`, for a block of an archive. Fails with `out_of_range` where this store has removed the block. */
  async import(block: BlockRecord, rule: Merge = mergeImported): Promise<BlockRecord> {
    return (await this.enqueue({ block, rule })) ?? block;
  }

  /** See `Commit.removal`. */
  async remove(removal: NonNullable<Commit['removal']>): Promise<void> {
    await this.enqueue({ removal });
  }

  /** See `Commit.drop`. */
  async drop(drop: NonNullable<Commit['drop']>): Promise<void> {
    await this.enqueue({ drop });
  }

  /** Those of these heights that are missing become pruned, so that nothing fetches them. */
  async markPruned(heights: Ranges): Promise<void> {
    await this.enqueue({ markPruned: heights });
  }

  /** See `Commit.skip` and `Commit.unskip`. Both are in one commit. */
  async skip(heights: Ranges, unskip: Ranges = []): Promise<void> {
    await this.enqueue({ skip: heights, unskip });
  }

  async unskip(heights: Ranges): Promise<void> {
    await this.skip([], heights);
  }

  /** See `Commit.predatesChecks`. */
  async markPredatingChecks(heights: Ranges): Promise<void> {
    await this.enqueue({ predatesChecks: heights });
  }

  /** See `Commit.redraw`. */
  async redraw(redraw: NonNullable<Commit['redraw']>): Promise<void> {
    await this.enqueue({ redraw });
  }

  /** All are in one commit. */
  async setMetadata(...notes: MetadataEntry[]): Promise<void> {
    await this.enqueue({ notes });
  }

  async intend(range: HeightRange): Promise<void> {
    await this.enqueue({ intend: range });
  }

  async setChain(chain: ChainEdit): Promise<void> {
    await this.enqueue({ chain });
  }

  async forgetAlert(id: string): Promise<void> {
    await this.enqueue({ delivered: id });
  }

  /** Removes every block above `height` in one commit, those still waiting to be written too. -1 removes all. */
  async rewind(height: number): Promise<void> {
    await this.enqueue({ rewindTo: height });
  }

  /** Resolves when nothing is waiting to be written. */
  async flush(): Promise<void> {
    await this.committing;
  }

  private enqueue(change: Omit<WriteRequest, 'resolve' | 'reject'>): Promise<BlockRecord | undefined> {
    return new Promise((resolve, reject) => {
      this.queue.push({ resolve, reject, ...change });
      if (!change.mayWait) this.stopGathering?.();
      this.committing ??= this.commitQueue();
    });
  }

  private async commitQueue(): Promise<void> {
    // Replies that arrived in the same turn of the event loop join the first one.
    await new Promise((resolve) => setImmediate(resolve));
    while (this.queue.length > 0) {
      const leftMs = this.lastCommitAt + GATHERING_MS - systemClock.now();
      if (leftMs > 0 && this.queue.every(({ mayWait }) => mayWait)) await this.gather(leftMs);
      this.lastCommitAt = systemClock.now();
      await this.commit(this.takeRequests());
    }
    this.committing = undefined;
  }

  private async gather(ms: number): Promise<void> {
    await within(systemClock, ms, new Promise<void>((resolve) => (this.stopGathering = resolve)));
    this.stopGathering = undefined;
  }

  // Whatever takes blocks away or redraws goes alone, to keep its place in the order.
  // So does an edit of the chain, which may be refused.
  private takeRequests(): WriteRequest[] {
    const loneAt = this.queue.findIndex(
      ({ rewindTo, removal, drop, redraw, chain }) =>
        rewindTo !== undefined || removal || drop || redraw || chain,
    );
    const count = loneAt < 0 ? Infinity : Math.max(1, loneAt);
    return this.queue.splice(0, Math.min(count, MAX_BLOCKS_PER_COMMIT));
  }

  private async commit(requests: WriteRequest[]): Promise<void> {
    const withBlocks = requests.filter(hasBlock);
    const commit: Commit = { ...commitOf(requests), ...this.watch };
    try {
      const results = await this.store.commit(commit);
      if (this.failure) this.context.logger.info({}, 'the store takes writes again');
      this.failure = undefined;
      if (commit.rewindTo !== undefined)
        for (const listener of this.rewindListeners) listener(commit.rewindTo);
      const now = new Date();
      results.forEach((result, position) => {
        const request = withBlocks[position];
        if ('refused' in result) return request?.reject(result.refused);
        if (result.changed) this.announce(result.held, request?.rule, now);
        request?.resolve(result.held);
      });
      for (const listener of this.commitListeners) listener();
      for (const request of requests) if (!hasBlock(request)) request.resolve(undefined);
    } catch (cause) {
      const error =
        cause instanceof TxErrorsError
          ? cause
          : new TxErrorsError('write_failed', messageOf(cause), { cause });
      this.context.metrics.writeErrors.inc();
      if (this.failure?.message !== error.message)
        this.context.logger.error({ error: error.message }, 'a write to the store failed');
      this.failure = error;
      this.failedCommits++;
      for (const request of requests) request.reject(error);
    }
  }

  private announce(block: BlockRecord, rule: Merge | undefined, now: Date): void {
    const isProgress = rule !== addAccounts && rule !== addWitness;
    if (isProgress) this.lastChangeAt = now;
    for (const listener of this.listeners) listener(block, { isProgress });
  }
}

function hasBlock(request: WriteRequest): request is WriteRequest & { block: BlockRecord } {
  return request.block !== undefined;
}

/** A request that must go alone is the first and only one. */
function commitOf(requests: readonly WriteRequest[]): Commit {
  const withBlocks = requests.filter(hasBlock);
  const others = requests.filter((request) => !hasBlock(request));
  const { rule: usualRule = merge } = withBlocks[0] ?? {};
  const otherRules = new Map(
    withBlocks.filter(({ rule }) => rule !== usualRule).map(({ block, rule }) => [block, rule]),
  );
  const { rewindTo, removal, drop, redraw, chain } = requests[0] ?? {};
  return {
    rewindTo,
    removal,
    drop,
    redraw,
    chain,
    blocks: withBlocks.map(({ block }) => block),
    merge: (held, incoming, ...rest) => (otherRules.get(incoming) ?? usualRule)(held, incoming, ...rest),
    intend: hull(requests.map(({ intend }) => intend)),
    markPruned: union(...others.map(({ markPruned = [] }) => markPruned)),
    skip: union(...others.map(({ skip = [] }) => skip)),
    unskip: union(...others.map(({ unskip = [] }) => unskip)),
    predatesChecks: union(...others.map(({ predatesChecks = [] }) => predatesChecks)),
    notes: others.flatMap(({ notes = [] }) => notes),
    delivered: others.flatMap(({ delivered }) => delivered ?? []),
  };
}
