import { childAbortController } from '../base/abort.js';
import { Wakeup } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import type { HeightRange } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import type { AccessNode } from '../nodes/access-node.js';
import { isCallFailure } from '../nodes/rpc/call-error.js';

const READ_AHEAD = 256;
const ROOM_CHECK_MS = 10_000;
/** A wait while this process is busy says little about the node. It counts a little, so that no wait is endless. */
const BUSY_SHARE = 1 / 20;

/** One subscription to the headers of a range. Its reader may run ahead of it, and late headers are dropped. */
export class HeaderStream {
  /** Whether any header has come in time. */
  hasServed = false;
  /** The headers from `wanted` on that have come. */
  private readonly ready: BlockHeader[] = [];
  private wanted: number;
  private end: { error?: unknown } | undefined;
  private readonly controller: AbortController;
  private readonly arrived: Wakeup;
  private readonly taken: Wakeup;

  constructor(access: AccessNode, range: HeightRange, { clock, signal }: Context) {
    this.wanted = range.from;
    this.controller = childAbortController(signal);
    this.arrived = new Wakeup(clock);
    this.taken = new Wakeup(clock);
    void this.read(access, range);
  }

  /** True once the subscription has ended and `next` has nothing more to give. */
  get isSpent(): boolean {
    return this.end !== undefined && this.end.error === undefined && this.ready.length === 0;
  }

  /** Moves on by one height. Gives no header if it does not come within `maxWaitMs` of this process's idle time. */
  async next(maxWaitMs: number): Promise<{ header: BlockHeader | undefined; waitedMs: number }> {
    const { signal } = this.controller;
    let waitedMs = 0;
    while (this.ready.length === 0 && !this.end && !signal.aborted && waitedMs < maxWaitMs) {
      const before = performance.eventLoopUtilization();
      await this.arrived.wait(maxWaitMs - waitedMs, signal);
      const { idle, active } = performance.eventLoopUtilization(before);
      waitedMs += idle + active * BUSY_SHARE;
    }
    if (this.end?.error) throw this.end.error as Error;
    const header = this.ready.shift();
    this.hasServed ||= header !== undefined;
    this.wanted++;
    // Each wait of the reader costs a timer, so it is woken for many headers at once.
    if (this.ready.length <= READ_AHEAD / 2) this.taken.notify();
    return { header, waitedMs };
  }

  close(): void {
    this.controller.abort();
  }

  private async read(access: AccessNode, { from, to }: HeightRange): Promise<void> {
    const { signal } = this.controller;
    try {
      for await (const header of access.sealedHeadersFrom(from, 'background', signal)) {
        if (header.height >= this.wanted) this.ready.push(header);
        this.arrived.notify();
        while (this.ready.length >= READ_AHEAD && !signal.aborted)
          await this.taken.wait(ROOM_CHECK_MS, signal);
        if (header.height === to || signal.aborted) break;
      }
    } catch (error) {
      if (!isCallFailure(error)) this.end = { error };
    }
    this.end ??= {};
    this.arrived.notify();
  }
}
