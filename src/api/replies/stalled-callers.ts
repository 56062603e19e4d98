import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import type { Context } from '../../base/context.js';

/** How long a caller may read nothing: usually, and while others wait for the memory that it holds. */
export const STALL_MS = { usual: 30_000, whileOthersWait: 2000 };
/** The limit for the bytes that have been written to all connections and calls, and not yet read. */
export const MAX_UNSENT_BYTES = 64 * 2 ** 20;
const CHECK_MS = 250;

export interface Caller {
  /** The number of bytes that wait to be sent to this caller. */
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
  // During one long write, only the handle's queue shows progress. Node's own timeouts read it too.
  const queued = (): number | undefined =>
    (socket as { _handle?: { writeQueueSize?: number } | null })._handle?.writeQueueSize;
  return { unsent: () => queued() ?? socket.writableLength, drop: () => socket.resetAndDestroy() };
}

/** Drops the callers that have stopped reading. A caller for whom nothing waits may be idle for good. */
export class StalledCallers {
  private readonly watched = new Map<Writable, Progress>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    /** Says whether this caller holds memory for which other replies wait. */
    private readonly blocksOthers: (sink: Writable) => boolean,
    private readonly context: Pick<Context, 'clock' | 'metrics'>,
  ) {}

  /** Watches the caller until `sink` closes. */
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
      const allowedMs = this.blocksOthers(sink) ? STALL_MS.whileOthersWait : STALL_MS.usual;
      // The limit spares a caller that has just fallen behind, or has read something since the last check.
      const isOverLimit = movedAt < now && total - unsent > MAX_UNSENT_BYTES;
      if (now - movedAt < allowedMs && !isOverLimit) continue;
      total -= unsent;
      this.forget(sink);
      this.context.metrics.callersDropped.inc();
      caller.drop();
    }
  }
}

/** Records the caller's progress. A stall counts from the first check at which bytes wait for it. */
function isBehind(progress: Progress, now: number): boolean {
  const unsent = progress.caller.unsent();
  if (progress.unsent === 0 || unsent < progress.unsent) progress.movedAt = now;
  progress.unsent = unsent;
  return unsent > 0;
}
