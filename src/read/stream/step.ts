import {
  draftContent,
  draftNotice,
  encodeDraft,
  type ContentKind,
  type Draft,
  type EncodedFrame,
  type Notice,
} from './frames.js';
import type { Item } from './items.js';
import { moved, type StreamPosition, type Progress } from './position.js';
import type { Subscription } from './request.js';
import type { Round } from './round.js';

/** A step ends after the frame or the read that passes one of these. */
const FULL = { bytes: 256 * 1024, reads: 64, ms: 100 };

/** A stream's work in one round. Each frame carries the place that the stream has reached with it. */
export class Step {
  readonly frames: EncodedFrame[] = [];
  readonly drafts: Draft[] = [];
  private bytes = 0;
  private reads = 0;
  private readonly startedAt = performance.now();

  constructor(
    readonly round: Round,
    readonly subscription: Subscription,
    public place: StreamPosition,
  ) {}

  get isFull(): boolean {
    // A round keeps every page that was read in it, and no heartbeat goes out before the step ends.
    const isLong = this.reads > 0 && performance.now() - this.startedAt > FULL.ms;
    return this.bytes >= FULL.bytes || this.reads >= FULL.reads || isLong;
  }

  /** Moves on without a frame, after a read. */
  pass(progress: Progress): void {
    this.place = moved(this.place, progress);
    this.reads++;
  }

  tell(notice: Notice, progress: Progress = {}): void {
    this.add(draftNotice(notice, moved(this.place, progress)));
  }

  /** Whether the item is one that was asked for. */
  wants({ time }: Item, content: Item['content']): boolean {
    const { end, selection } = this.subscription;
    const isEarly = time < (this.place.startTime ?? -Infinity);
    const isLate = end !== undefined && 'time' in end && time > end.time;
    return !isEarly && !isLate && selection.matches(content);
  }

  send(kind: ContentKind, item: Item, progress: Progress): void {
    this.add(draftContent(kind, item.json(this.subscription.maxMessageLength), moved(this.place, progress)));
  }

  private add(draft: Draft): void {
    const frame = encodeDraft(draft, draft.place);
    this.place = draft.place;
    this.drafts.push(draft);
    this.frames.push(frame);
    for (const part of frame) this.bytes += part.length;
  }
}
