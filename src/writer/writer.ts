import type { Context } from '../base/context.js';
import { messageOf, TxErrorsError } from '../base/errors.js';
import { hull, type HeightRange } from '../base/ranges.js';
import type { BlockRecord } from '../store/records.js';
import type { BlockWriter, Chain, Commit } from '../store/store.js';
import { merge, replace } from './merge.js';

const MAX_BLOCKS_PER_COMMIT = 1000;

interface Request {
  readonly block?: BlockRecord;
  readonly isRewrite?: boolean;
  readonly intend?: HeightRange;
  readonly chain?: Chain;
  readonly delivered?: string;
  resolve(held: BlockRecord | undefined): void;
  reject(error: unknown): void;
}

/** The only way into the store. Whatever arrives during one commit goes into the next, together. */
export class Writer {
  /** Why the last commit failed; undefined once one succeeds. */
  failure: string | undefined;
  /** When a block last changed in the store, by the wall clock. */
  lastChangeAt: Date | undefined;
  /** See `Commit`. It must not throw. */
  onNewGroup: Commit['onNewGroup'];
  private readonly queue: Request[] = [];
  private readonly listeners = new Set<(block: BlockRecord) => void>();
  private committing: Promise<void> | undefined;

  constructor(
    private readonly store: BlockWriter,
    private readonly context: Pick<Context, 'logger' | 'metrics'>,
  ) {}

  /** Calls `listener` with each block whose stored form has changed, after the commit. It must not throw. */
  onChange(listener: (block: BlockRecord) => void): void {
    this.listeners.add(listener);
  }

  /**
   * Merges the block into the store and resolves, once that is durable, with what is now held.
   * `isIntended` widens the store's intended range to its height; a block that someone merely
   * looked up must not turn all heights up to it into a gap.
   */
  async write(
    block: BlockRecord,
    { isIntended, isRewrite }: { isIntended: boolean; isRewrite?: boolean },
  ): Promise<BlockRecord> {
    const intend = isIntended ? { from: block.height, to: block.height } : undefined;
    return (await this.enqueue({ block, isRewrite, intend })) ?? block;
  }

  async intend(range: HeightRange): Promise<void> {
    await this.enqueue({ intend: range });
  }

  async setChain(chain: Chain): Promise<void> {
    await this.enqueue({ chain });
  }

  async forgetAlert(id: string): Promise<void> {
    await this.enqueue({ delivered: id });
  }

  /** Resolves when nothing is waiting to be written. */
  async flush(): Promise<void> {
    await this.committing;
  }

  private enqueue(change: Omit<Request, 'resolve' | 'reject'>): Promise<BlockRecord | undefined> {
    return new Promise((resolve, reject) => {
      this.queue.push({ ...change, resolve, reject });
      this.committing ??= this.commitQueue();
    });
  }

  private async commitQueue(): Promise<void> {
    // Replies that arrived in the same turn of the event loop join the first one.
    await new Promise((resolve) => setImmediate(resolve));
    while (this.queue.length > 0) await this.commit(this.queue.splice(0, MAX_BLOCKS_PER_COMMIT));
    this.committing = undefined;
  }

  private async commit(requests: Request[]): Promise<void> {
    const withBlocks = requests.filter(({ block }) => block);
    const rewrites = new Set(requests.filter(({ isRewrite }) => isRewrite).map(({ block }) => block));
    const commit: Commit = {
      blocks: requests.flatMap(({ block }) => block ?? []),
      merge: (held, incoming) => (rewrites.has(incoming) ? replace : merge)(held, incoming),
      intend: hull(requests.map(({ intend }) => intend)),
      chain: requests.findLast(({ chain }) => chain)?.chain,
      onNewGroup: this.onNewGroup,
      delivered: requests.flatMap(({ delivered }) => delivered ?? []),
    };
    try {
      const results = await this.store.commit(commit);
      if (this.failure) this.context.logger.info({}, 'the store takes writes again');
      this.failure = undefined;
      results.forEach((result, position) => {
        const request = withBlocks[position];
        if ('refused' in result) return request?.reject(result.refused);
        if (result.changed) this.announce(result.held);
        request?.resolve(result.held);
      });
      for (const request of requests) if (!request.block) request.resolve(undefined);
    } catch (cause) {
      const error =
        cause instanceof TxErrorsError
          ? cause
          : new TxErrorsError('write_failed', messageOf(cause), { cause });
      this.context.metrics.writeErrors.inc();
      if (this.failure !== error.message)
        this.context.logger.error({ error: error.message }, 'a write to the store failed');
      this.failure = error.message;
      for (const request of requests) request.reject(error);
    }
  }

  private announce(block: BlockRecord): void {
    this.lastChangeAt = new Date();
    for (const listener of this.listeners) listener(block);
  }
}
