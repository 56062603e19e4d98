import { backoff, sleep } from '../base/clock.js';
import { Wakeup } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode } from '../base/errors.js';
import { formatRanges, type HeightRange } from '../base/ranges.js';
import { pastSporkTask } from '../cluster/member-status.js';
import type { HistoricalNode } from '../nodes/historical-node.js';
import { blocksInFlight, type CallLimits } from '../nodes/pacer.js';
import { missingHeights } from '../store/coverage.js';
import { backlogsOf, retryLoops, type Backlogs } from './backlogs.js';
import { HistorySteps } from './history-steps.js';
import { Lane, type Claims, type LanePolicy } from './lane.js';
import { rememberNode } from './node-heights.js';
import type { LoopParts } from './parts.js';

const CHECK_MS = { first: 1000, whileDown: 8000 };
/** A node whose spork is filled is asked only this often whether it has more. */
const IDLE_CHECK_MS = 300_000;

export interface PastSporkSettings extends CallLimits {
  readonly maxDbSize?: number;
  /** False for as long as the first height to index depends on a head that no node has given. */
  knowsStart(): Promise<boolean>;
  /** Which of a node's heights it is to fill at present, if any. */
  wantedOf(heights: HeightRange): HeightRange | undefined;
  /** Marks those of the node's heights that the limits would remove, so that they are not fetched. */
  skipExpired(node: HistoricalNode): Promise<void>;
}

export interface PastSporkParts extends LoopParts {
  readonly sources: HistoricalNode;
  /** Shared by all past sporks, since two nodes may have the same heights. */
  readonly claims: Claims;
}

/** Fills one past spork at its node's own pace, and retries what it lacks. It waits while the node is down. */
export class PastSpork {
  private readonly lane: Lane;
  private readonly backlogs: Backlogs;
  private readonly wakeup: Wakeup;
  /** The node's heights when the store last took note of them. */
  private noted: HeightRange | undefined;
  private pending = new Set<string>();
  private loggedFailure: string | undefined;

  constructor(
    private readonly settings: PastSporkSettings,
    private readonly parts: PastSporkParts,
    private readonly context: Context,
  ) {
    // In a cluster, one member fills the whole spork, so its lane takes no leases.
    const alone = { ...parts, membership: undefined };
    const steps = new HistorySteps(alone, settings.maxDbSize !== undefined, context);
    const policy: LanePolicy = {
      priority: 'background',
      blocksInFlight: blocksInFlight(settings),
      bounds: () => (this.isActive ? this.range : undefined),
      choose: (missing) => steps.next(missing, this.noted?.to ?? 0),
    };
    this.lane = new Lane(policy, parts.claims, alone, context);
    this.backlogs = backlogsOf(parts, settings, context);
    this.wakeup = new Wakeup(context.clock);
  }

  /** The heights that this node is to fill. Undefined if there are none, or they are not known yet. */
  private get range(): HeightRange | undefined {
    const { heights } = this.parts.sources;
    return heights && this.settings.wantedOf(heights);
  }

  /** The node's first height, while it answers. The members of a cluster know the spork by it. */
  get offered(): number | undefined {
    return this.parts.sources.failure ? undefined : this.noted?.from;
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { backlogs, parts, context } = this;
    const isPaused = (kind: string): boolean => parts.isPaused() || !this.isActive || !this.pending.has(kind);
    const loops = [this.lane, ...retryLoops(backlogs, parts, isPaused, context)];
    // A lookup may be the first to find that the node is back.
    parts.sources.onRecovery(() => this.wakeup.notify());
    await Promise.all([this.watch(), ...loops.map((loop) => loop.run())]);
  }

  wake(): void {
    this.lane.wake();
  }

  private get isActive(): boolean {
    const { offered } = this;
    return offered !== undefined && (this.parts.membership?.holds(pastSporkTask(offered)) ?? true);
  }

  private async watch(): Promise<void> {
    const { clock, signal } = this.context;
    const node = this.parts.sources;
    for (let failures = 0; !signal.aborted;) {
      const isUp = await node.tryToConnect();
      failures = isUp ? 0 : failures + 1;
      if (isUp && (await this.noteHeights())) this.lane.wake();
      const hasWork = await this.lookForWork();
      if (signal.aborted) return;
      this.logChange(hasWork);
      if (node.refusal) return;
      await sleep(clock, backoff(failures, CHECK_MS.first, CHECK_MS.whileDown), signal);
      if (!hasWork) await this.wakeup.wait(IDLE_CHECK_MS, signal);
    }
  }

  /** Resolves with false if the start is not known yet, or the store cannot be written to at present. */
  private async noteHeights(): Promise<boolean> {
    const { sources: node, writer } = this.parts;
    const { heights } = node;
    if (heights?.from === this.noted?.from && heights?.to === this.noted?.to) return true;
    if (!(await this.settings.knowsStart())) return false;
    try {
      await rememberNode(this.parts);
      await this.settings.skipExpired(node);
      if (this.range) await writer.intend(this.range);
    } catch (error) {
      // Another process has given the store a chain or a spork that this node contradicts.
      if (hasCode(error, 'conflict')) node.refuse(error.message);
      else if (!hasCode(error, 'write_failed', 'unavailable')) throw error;
      return false;
    }
    const fields = {
      node: node.access.client.address,
      heights: formatRanges(this.range ? [this.range] : []),
    };
    if (!this.noted) this.context.logger.info(fields, 'indexing a past spork');
    this.noted = heights;
    return true;
  }

  private async lookForWork(): Promise<boolean> {
    const { sources, store } = this.parts;
    const missing = missingHeights(await store.coverage(), this.range);
    const pending = new Set<string>();
    for (const [kind, backlog] of Object.entries(this.backlogs))
      if ((await backlog.pending()).length > 0) pending.add(kind);
    this.pending = pending;
    const isNoted =
      this.noted !== undefined || (sources.failure !== undefined && sources.heights !== undefined);
    return !isNoted || missing.length > 0 || pending.size > 0;
  }

  /** A node that has gone after its spork was filled is no cause for a warning. */
  private logChange(hasWork: boolean): void {
    const { failure, refusal, access } = this.parts.sources;
    const { logger } = this.context;
    if (failure?.publicMessage === this.loggedFailure) return;
    this.loggedFailure = failure?.publicMessage;
    const fields = { node: access.client.address, name: access.client.name, error: failure?.message };
    if (refusal) logger.error(fields, 'a historical node is refused; the others go on');
    else if (!failure) logger.info(fields, 'a historical node is answering again');
    else if (hasWork) logger.warn(fields, 'a historical node does not answer; its heights wait for it');
    else logger.info(fields, 'a historical node does not answer; its heights are stored');
  }
}
