import { LRUCache } from 'lru-cache';
import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import type { Id } from '../model/ids.js';
import { knowsFailures, withAccounts, type BlockRecord } from '../model/records.js';
import { CircuitBreaker, type Attempt, type BreakerPolicy } from './circuit-breaker.js';
import type { NodeClient } from './node-client.js';
import type { Priority, QueuedCall } from './pacer.js';
import { accountsByBlock, accountsById } from './rpc/accounts-api.js';
import { CallError, isCallFailure } from './rpc/call-error.js';

/** How long texts wait for their accounts. After `callMs`, the rest of `totalMs` is for asking the other way. */
const PROMPT = { callMs: 1000, totalMs: 1500 };
const MAX_ERRORS_IN_A_ROW = 3;
const BY_ID_FIRST_MS = 60_000;
/** A block whose accounts did not come is not asked about again for `gapMs`. */
const FAILED_BLOCKS = { gapMs: 1000, max: 10_000 };

/** A block in which nothing failed has all its accounts. Any other is given back as it is. */
export function withAccountsIfClean(block: BlockRecord): BlockRecord {
  return block.errors.length === 0 ? withAccounts(block, () => undefined) : block;
}

/**
 * Asks the Access node who sent a block's failed transactions. Its errors do not count against the node's
 * health, because texts matter more than accounts.
 */
export class AccountsSource {
  /** Is called each time that the node answers promptly again after it had failed. */
  onRecovery: (() => void) | undefined;
  private readonly breaker: CircuitBreaker;
  private errorsInARow = 0;
  private byIdFirstUntil = -Infinity;
  private readonly failedAt = new LRUCache<Id, number>({ max: FAILED_BLOCKS.max });

  constructor(
    private readonly client: NodeClient,
    private readonly context: Context,
  ) {
    const policy: BreakerPolicy = {
      subject: 'the source of accounts',
      node: client.address,
      waitMs: PROMPT.totalMs,
      pause: { firstMs: 5000, maxMs: 60_000 },
      // An error costs a block little time, but silence costs it the whole wait.
      opensOn: ({ kind }) => kind === 'timeout' || this.errorsInARow >= MAX_ERRORS_IN_A_ROW,
      onClose: () => this.onRecovery?.(),
    };
    this.breaker = new CircuitBreaker(policy, context);
  }

  /** Resolves with the block and its accounts if they come promptly, and otherwise with the block as it is. */
  async promptly(block: BlockRecord, priority: Priority, signal = this.context.signal): Promise<BlockRecord> {
    if (block.accountsIndexed || !knowsFailures(block)) return block;
    if (block.errors.length === 0) return withAccountsIfClean(block);
    const { clock } = this.context;
    const failedAt = this.failedAt.get(block.id);
    if (clock.now() - (failedAt ?? -Infinity) < FAILED_BLOCKS.gapMs) return block;

    // These calls pass history's others, or the block's time would run out in our own queue.
    const rank = priority === 'background' ? 'lookup' : priority;
    const attempt: Attempt<BlockRecord> = (options) =>
      this.ask(block, { priority: rank, signal: options.signal }, PROMPT.callMs).catch((error: unknown) => {
        this.failedAt.set(block.id, clock.now());
        // One bad block that is asked about again says nothing more about the node.
        if (!signal.aborted && failedAt === undefined) this.errorsInARow++;
        throw error;
      });
    const answer = await this.breaker.run(attempt, signal);
    return answer instanceof CallError ? block : answer;
  }

  /** Waits longer, for a block with failures that is already stored. Fails with a `CallError`. */
  inBackground(block: BlockRecord, signal: AbortSignal): Promise<BlockRecord> {
    // Both ways fit into the node's timeout, and neither holds a place in its queue for that long.
    const callMs = this.client.connection.settings.timeoutMs / 3;
    return this.ask(block, { priority: 'background', signal }, callMs);
  }

  /** Tries both ways, first the one that last worked. */
  private async ask(block: BlockRecord, turn: QueuedCall, callMs: number): Promise<BlockRecord> {
    const { clock } = this.context;
    const startedAt = clock.now();
    const isByIdFirst = startedAt < this.byIdFirstUntil;
    const [first, second] = isByIdFirst ? [accountsById, accountsByBlock] : [accountsByBlock, accountsById];
    const whole = await this.askOneWay(first, block, turn, callMs).catch(async (error: unknown) => {
      if (!isCallFailure(error) || isCallFailure(error, 'cancelled', 'rate_limited')) throw error;
      const found = await this.askOneWay(second, block, turn, callMs);
      const isAboutTheBlock = isCallFailure(error, 'oversized', 'invalid_reply');
      if (!isAboutTheBlock) this.byIdFirstUntil = isByIdFirst ? -Infinity : clock.now() + BY_ID_FIRST_MS;
      return found;
    });
    if (clock.now() - startedAt < PROMPT.callMs) {
      this.errorsInARow = 0;
      this.breaker.close();
    }
    return whole;
  }

  /** Cancels a slow call. If it timed out instead, the pacer would slow all calls and the connection be replaced. */
  private async askOneWay(
    way: typeof accountsById,
    block: BlockRecord,
    { priority, signal }: QueuedCall,
    callMs: number,
  ): Promise<BlockRecord> {
    const controller = childAbortController(signal);
    const onSlow = { afterMs: callMs, action: () => controller.abort() };
    try {
      return await way(this.client.caller({ priority, signal: controller.signal, onSlow }), block);
    } catch (caught) {
      if (!isCallFailure(caught) || signal.aborted) throw caught;
      const error = caught.kind === 'cancelled' ? new CallError('timeout') : caught;
      // The client has already counted every error that has a gRPC status.
      if (error.status === undefined) this.client.countError(error.kind);
      this.context.logger.debug({ node: this.client.address, height: block.height }, error.message);
      throw error;
    } finally {
      controller.abort();
    }
  }
}
