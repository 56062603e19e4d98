import { backoff } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { BLOCK_FAILURES, CallError, isCallFailure, NODE_FAILURES } from './rpc/call-error.js';

/** `up` is asked in its turn, `degraded` after all others, and `down` not at all. */
export type HealthState = 'up' | 'degraded' | 'down';

const MAX_FAILURES = 3;
const TRIAL_EVERY_MS = 5000;
const ANNOUNCE_GAP_MS = 300_000;
const LOST_HEDGE = new CallError('timeout', 'slower than the hedge delay');
const PROBE = { minGapMs: 500, maxGapMs: 4000 };

/**
 * The health of one node. Failed calls can only degrade it, because a few bad blocks must not
 * take a good node out of service. It is down when a probe, which concerns no block, fails too.
 */
export class Health {
  state: HealthState = 'up';
  lastError: CallError | undefined;
  private failuresInARow = 0;
  private failuresOnNewBlocks = 0;
  private nextTrialAt = 0;
  private announcedAt = -Infinity;
  private failedProbes = 0;
  private lastProbeAt = -Infinity;
  private runningProbe: Promise<void> | undefined;
  private cancelNextProbe: (() => void) | undefined;
  private isClosed = false;

  constructor(
    /** The log has both, so that the name in a metric or on the page leads to the address. */
    private readonly logFields: { node: string; name: string },
    private readonly probe: () => Promise<unknown>,
    private readonly onRecovery: () => void,
    private readonly context: Context,
  ) {}

  get isUsable(): boolean {
    return this.state !== 'down';
  }

  succeeded(): void {
    this.failuresInARow = this.failuresOnNewBlocks = this.failedProbes = 0;
    if (this.state === 'up') return;
    // `onRecovery` has every placeholder fetched again, so a node that keeps flapping may seldom call it.
    const now = this.context.clock.now();
    const isRecovery =
      this.state === 'down' || (this.lastError !== LOST_HEDGE && now - this.announcedAt >= ANNOUNCE_GAP_MS);
    this.state = 'up';
    this.cancelNextProbe?.();
    this.context.logger.info(this.logFields, 'node is answering again');
    if (!isRecovery) return;
    this.announcedAt = now;
    this.onRecovery();
  }

  /** With `isRetry`, the block has failed before, and so does not degrade the node. */
  failed(error: CallError, isRetry: boolean): void {
    if (error.kind === 'cancelled' || BLOCK_FAILURES.includes(error.kind)) return;
    this.lastError = error;
    if (!isRetry && ++this.failuresOnNewBlocks >= MAX_FAILURES && this.state === 'up') {
      this.nextTrialAt = this.context.clock.now() + TRIAL_EVERY_MS;
      this.lower('degraded', 'node keeps failing; others are asked first');
    }
    if (++this.failuresInARow >= MAX_FAILURES && this.state !== 'down') void this.check();
  }

  /** Another node answered while this one was still taking its time. */
  lostHedge(isRetry: boolean): void {
    this.failed(LOST_HEDGE, isRetry);
  }

  /** Whether a degraded node is due for one request in its old place, by which it can recover. */
  takeTrial(): boolean {
    const now = this.context.clock.now();
    if (this.state !== 'degraded' || now < this.nextTrialAt) return false;
    this.nextTrialAt = now + TRIAL_EVERY_MS;
    return true;
  }

  /** Probes now, unless a probe is under way or has just been made. */
  check(): Promise<void> {
    const isDue = this.context.clock.now() - this.lastProbeAt >= PROBE.minGapMs;
    return this.runningProbe ?? (isDue ? this.startProbe() : Promise.resolve());
  }

  close(): void {
    this.isClosed = true;
    this.cancelNextProbe?.();
  }

  private startProbe(): Promise<void> {
    this.cancelNextProbe?.();
    this.lastProbeAt = this.context.clock.now();
    const conclude = (error?: unknown): void => {
      this.runningProbe = undefined;
      if (this.isClosed || isCallFailure(error, 'cancelled')) return;
      if (isCallFailure(error, ...NODE_FAILURES)) this.probeFailed(error);
      else if (this.state === 'down') this.succeeded();
    };
    return (this.runningProbe = this.probe().then(() => conclude(), conclude));
  }

  private probeFailed(error: CallError): void {
    // A real call has succeeded meanwhile, which outweighs the probe.
    if (this.failuresInARow === 0) return;
    this.lastError = error;
    if (this.state !== 'down') this.lower('down', 'node is down; it is skipped until a probe reaches it');
    const gapMs = backoff(++this.failedProbes, PROBE.minGapMs, PROBE.maxGapMs);
    this.cancelNextProbe = this.context.clock.after(gapMs, () => void this.startProbe());
  }

  private lower(state: HealthState, message: string): void {
    this.state = state;
    this.context.logger.warn({ ...this.logFields, error: this.lastError?.message }, message);
  }
}
