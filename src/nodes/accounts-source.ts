import { LRUCache } from 'lru-cache';
import { childAbortController, untilAborted } from '../base/abort.js';
import { backoff, within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import type { Id } from '../model/ids.js';
import { knowsFailures, withAccounts, type BlockRecord } from '../model/records.js';
import { accountsByBlock, accountsById } from './accounts-calls.js';
import type { NodeClient } from './node-client.js';
import type { Priority, QueuedCall } from './pacer.js';
import { CallError, isCallFailure } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';

/** How long texts wait for their accounts. What `totalMs` has over `callMs` is for asking the other way. */
const PROMPT = { callMs: 1000, totalMs: 1500 };
const STRIKES = 3;
const TRIAL_GAP = { firstMs: 5000, maxMs: 60_000 };
const BY_ID_FIRST_MS = 60_000;
const FRUITLESS = { gapMs: 1000, remembered: 10_000 };

/** A block in which nothing failed has all its accounts. Any other is given back as it is. */
export function withAccountsIfClean(block: BlockRecord): BlockRecord {
  return block.errors.length === 0 ? withAccounts(block, () => undefined) : block;
}

/**
 * Asks the Access node who sent a block's failed transactions. Its troubles are kept apart from the
 * node's health, because texts outrank accounts.
 */
export class AccountsSource {
  /** Is called each time that the node answers promptly again after `isFailing`. */
  onRecovery: (() => void) | undefined;
  private strikes = 0;
  private trials = 0;
  private nextTrialAt = 0;
  private byIdFirstUntil = -Infinity;
  private readonly fruitlessAt = new LRUCache<Id, number>({ max: FRUITLESS.remembered });

  constructor(
    private readonly client: NodeClient,
    private readonly context: Context,
  ) {}

  /** While so, only one block now and then waits for its accounts. */
  private get isFailing(): boolean {
    return this.strikes >= STRIKES;
  }

  /** The block with its accounts if they can be had promptly, and otherwise as it is. */
  async promptly(block: BlockRecord, priority: Priority, signal = this.context.signal): Promise<BlockRecord> {
    if (block.accountsIndexed || !knowsFailures(block)) return block;
    if (block.errors.length === 0) return withAccountsIfClean(block);
    const { clock } = this.context;
    const failedAt = this.fruitlessAt.get(block.id);
    if (clock.now() - (failedAt ?? -Infinity) < FRUITLESS.gapMs || !this.takeTurn()) return block;

    const controller = childAbortController(signal);
    try {
      // A block that has its texts is finished before more are begun, or its time would pass in our own queue.
      const turn = { priority: priority === 'background' ? 'lookup' : priority, signal: controller.signal };
      const asking = this.ask(block, turn, PROMPT.callMs);
      const whole = await within(clock, PROMPT.totalMs, untilAborted(controller.signal, asking));
      if (!whole) throw new CallError('timeout');
      return whole;
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      this.fruitlessAt.set(block.id, clock.now());
      // One bad block, asked about again and again, says nothing more about the node.
      if (!signal.aborted && (failedAt === undefined || error.kind === 'timeout')) this.strike(error);
      return block;
    } finally {
      controller.abort();
    }
  }

  /** For a block with failures, when nothing waits for it. Fails with a `CallError`. */
  patiently(block: BlockRecord, signal: AbortSignal): Promise<BlockRecord> {
    // Both ways fit into the node's timeout, and neither holds a place in its queue for that long.
    const callMs = this.client.connection.settings.timeoutMs / 3;
    return this.ask(block, { priority: 'background', signal }, callMs);
  }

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
    if (clock.now() - startedAt < PROMPT.callMs) this.notePromptAnswer();
    return whole;
  }

  /** A slow call is withdrawn: left to time out, it would slow the pace of all calls and cost the connection. */
  private async askOneWay(
    way: (call: Call, block: BlockRecord) => Promise<BlockRecord>,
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
      // Those with a status were counted as they came.
      if (error.status === undefined) this.client.countError(error.kind);
      this.context.logger.debug({ node: this.client.address, height: block.height }, error.message);
      throw error;
    } finally {
      controller.abort();
    }
  }

  private takeTurn(): boolean {
    if (!this.isFailing) return true;
    if (this.context.clock.now() < this.nextTrialAt) return false;
    this.scheduleTrial();
    return true;
  }

  private scheduleTrial(): void {
    this.nextTrialAt = this.context.clock.now() + backoff(++this.trials, TRIAL_GAP.firstMs, TRIAL_GAP.maxMs);
  }

  private strike(error: CallError): void {
    if (this.isFailing) return;
    // An error costs a block little time, but silence costs it the whole wait.
    this.strikes += error.kind === 'timeout' ? STRIKES : 1;
    if (this.strikes < STRIKES) return;
    this.scheduleTrial();
    this.context.logger.warn(
      { node: this.client.address, error: error.message },
      'accounts are not to be had promptly; texts go on without them',
    );
  }

  private notePromptAnswer(): void {
    if (this.isFailing) {
      this.onRecovery?.();
      this.context.logger.info({ node: this.client.address }, 'accounts are coming promptly again');
    }
    this.strikes = this.trials = 0;
  }
}
