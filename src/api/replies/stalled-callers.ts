import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import type { Context } from '../../base/context.js';

/** How long a caller may take nothing: as a rule, and while others wait for the memory that it holds. */
export const STALL_MS = { usual: 30_000, whileOthersWait: 2000 };
/** For what has been written to all connections and calls, and not yet taken. */
export const MAX_UNSENT_BYTES = 64 * 2 ** 20;
const CHECK_MS = 250;

export interface Caller {
  /** The bytes that wait for it. */
  unsent(): number;
  drop(): void;
}

interface Progress {
  readonly caller: Caller;
  unsent: number;
  movedAt: number;
}

/** A caller on a connection of its own. A reset also frees what the system has buffered for it. */
export function socketCaller(socket: Socket): Caller {
  // Only the handle's queue shrinks during one long write. Node's own timeouts go by it too.
  const queued = (): number | undefined =>
    (socket as { _handle?: { writeQueueSize?: number } | null })._handle?.writeQueueSize;
  return { unsent: () => queued() ?? socket.writableLength, drop: () => socket.resetAndDestroy() };
}

/** Drops the callers that have stopped reading. A caller for whom nothing waits may be idle for good. */
export class StalledCallers {
  private readonly watched = new Map<Writable, Progress>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    /** Whether replies wait for room, of which this caller holds some. */
    private readonly isInTheWay: (sink: Writable) => boolean,
    private readonly context: Pick<Context, 'clock' | 'metrics'>,
  ) {}

  /** Until `sink` closes. */
  watch(sink: Writable, caller: Caller): void {
    if (this.watched.has(sink) || sink.destroyed) return;
    const { clock } = this.context;
    const progress = { caller, unsent: 0, movedAt: clock.now() };
    this.watched.set(sink, progress);
    sink.on('drain', () => (progress.movedAt = clock.now())).on('close', () => this.forget(sink));
    this.timer ??= setInterval(() => this.check(), CHECK_MS).unref();
  }

  forget(sink: Writable): void {
    this.watched.delete(sink);
  }

  private check(): void {
    if (this.watched.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
    }
    const now = this.context.clock.now();
    const behind = [...this.watched].filter(([, progress]) => isBehind(progress, now));
    let total = behind.reduce((sum, [, { unsent }]) => sum + unsent, 0);
    for (const [sink, { caller, unsent, movedAt }] of behind.sort(([, a], [, b]) => a.movedAt - b.movedAt)) {
      const allowedMs = this.isInTheWay(sink) ? STALL_MS.whileOthersWait : STALL_MS.usual;
      // One whose bytes have only just been written, or have moved since the last check, may well be reading.
      const isOverLimit = movedAt < now && total - unsent > MAX_UNSENT_BYTES;
      if (now - movedAt < allowedMs && !isOverLimit) continue;
      total -= unsent;
      this.forget(sink);
      this.context.metrics.callersDropped.inc();
      caller.drop();
    }
  }
}

/** Notes how far the caller has come. The time counts from the first check at which bytes wait for it. */
function isBehind(progress: Progress, now: number): boolean {
  const unsent = progress.caller.unsent();
  if (progress.unsent === 0 || unsent < progress.unsent) progress.movedAt = now;
  progress.unsent = unsent;
  return unsent > 0;
}
