import type { Frame } from '../schema/stream.js';
import type { Item } from './items.js';
import { encodeCursor, type Place } from './place.js';
import type { Subscription } from './request.js';
import type { Round } from './round.js';

/** A step ends after the frame or the read that passes one of these. */
const FULL = { bytes: 256 * 1024, reads: 64, ms: 100 };

/** A frame's JSON in parts, so that its content need not be copied for each reader. */
export type EncodedFrame = readonly (string | Buffer)[];

type WithoutCursor<F> = F extends { cursor: unknown } ? Omit<F, 'cursor'> : never;

export function encodeFrame(frame: Frame): EncodedFrame {
  return [JSON.stringify(frame)];
}

/** A stream's work in one round. Each frame carries the place that the stream has reached with it. */
export class Step {
  readonly frames: EncodedFrame[] = [];
  private bytes = 0;
  private reads = 0;
  private readonly startedAt = performance.now();

  constructor(
    readonly round: Round,
    readonly subscription: Subscription,
    public place: Place,
  ) {}

  get isFull(): boolean {
    // A round keeps every page that was read in it, and no heartbeat goes out before the step ends.
    const isLong = this.reads > 0 && performance.now() - this.startedAt > FULL.ms;
    return this.bytes >= FULL.bytes || this.reads >= FULL.reads || isLong;
  }

  /** Moves on without a frame, after a read. */
  pass(progress: Partial<Place>): void {
    this.place = { ...this.place, ...progress };
    this.reads++;
  }

  tell(frame: WithoutCursor<Frame>, progress: Partial<Place> = {}): void {
    this.add([JSON.stringify({ ...frame, cursor: this.moveTo(progress) })]);
  }

  /** Whether the item is one that was asked for. */
  wants({ time }: Item, content: Item['content']): boolean {
    const { end, selection } = this.subscription;
    const isEarly = time < (this.place.startTime ?? -Infinity);
    const isLate = end !== undefined && 'time' in end && time > end.time;
    return !isEarly && !isLate && selection.matches(content);
  }

  send(kind: 'history' | 'live' | 'repair', item: Item, progress: Partial<Place>): void {
    const type = kind === 'repair' ? '"repair"' : `"message","mode":"${kind}"`;
    const opening = `{"type":${type},"cursor":"${this.moveTo(progress)}","content":`;
    this.add([opening, item.json(this.subscription.maxMessageLength), '}']);
  }

  private moveTo(progress: Partial<Place>): string {
    this.place = { ...this.place, ...progress };
    return encodeCursor(this.place);
  }

  private add(frame: EncodedFrame): void {
    this.frames.push(frame);
    for (const part of frame) this.bytes += part.length;
  }
}
