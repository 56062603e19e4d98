import type { Frame } from '../../model/schema/stream.js';
import type { Item } from './items.js';
import { encodeCursor, moved, type Move, type StreamPosition } from './position.js';
import type { Subscription } from './request.js';
import type { SharedSnapshot } from './shared-snapshot.js';

/** A step ends after the frame or the read that reaches one of these limits. */
const FULL = { bytes: 256 * 1024, reads: 64, ms: 100 };
const USUAL_CURSOR_BYTES = 64;

const CONTENT_PREFIXES = {
  history: '{"type":"message","mode":"history","cursor":"',
  live: '{"type":"message","mode":"live","cursor":"',
  repair: '{"type":"repair","cursor":"',
};

/** A frame's JSON in parts, so that its content need not be copied for each client. */
export type EncodedFrame = readonly (string | Buffer)[];

/** Why a step ended: it was full, a height is being filled, there is nothing newer, or the stream is over. */
export type Outcome = 'behind' | 'waiting' | 'caught_up' | 'ended';

export interface StepResult {
  readonly frames: readonly EncodedFrame[];
  /** The position can lie beyond the last frame. */
  readonly position: StreamPosition;
  readonly outcome: Outcome;
}

type WithoutCursor<F> = F extends { cursor: unknown } ? Omit<F, 'cursor'> : never;

/** Collects the frames that a stream makes from one snapshot, each with the position that the stream then has. */
export class Step {
  outcome: Outcome = 'behind';
  private readonly frames: { beforeCursor: string; position: StreamPosition; content?: Buffer }[] = [];
  private readonly resultsByStart = new Map<number, StepResult>();
  private readonly start: number;
  private readonly startedAt = performance.now();
  private bytes = 0;
  private reads = 0;

  constructor(
    readonly shared: SharedSnapshot,
    readonly subscription: Subscription,
    public position: StreamPosition,
  ) {
    this.start = position.start;
  }

  get isFull(): boolean {
    // The snapshot keeps the pages that were read, and no heartbeat goes out before the step ends.
    const isLong = this.reads > 0 && performance.now() - this.startedAt > FULL.ms;
    return this.bytes >= FULL.bytes || this.reads >= FULL.reads || isLong;
  }

  /** Whether the request asks for this item. */
  wants(item: Item, content = item.content()): boolean {
    const { end, filters } = this.subscription;
    const isEarly = item.time < (this.position.startTime ?? -Infinity);
    const isLate = end !== undefined && 'time' in end && item.time > end.time;
    return !isEarly && !isLate && filters.matches(content);
  }

  /** Moves on without a frame, and counts one read. */
  pass(move: Move): void {
    this.position = moved(this.position, move);
    this.reads++;
  }

  /** Adds a frame that has no content. */
  report(frame: WithoutCursor<Frame>, move: Move = {}): void {
    this.add(`${JSON.stringify(frame).slice(0, -1)},"cursor":"`, move);
  }

  send(mode: keyof typeof CONTENT_PREFIXES, item: Item, move: Move): void {
    this.add(CONTENT_PREFIXES[mode], move, item.json(this.subscription.maxMessageLength));
  }

  /** Encodes the frames for a stream that began at `start`. Streams that share a step differ in nothing else. */
  resultFor(start: number): StepResult {
    const known = this.resultsByStart.get(start);
    if (known) return known;
    const move = start === this.start ? {} : { start };
    const frames = this.frames.map(({ beforeCursor, position, content }) => {
      const head = beforeCursor + encodeCursor(moved(position, move));
      return content ? [`${head}","content":`, content, '}'] : [`${head}"}`];
    });
    const result = { frames, position: moved(this.position, move), outcome: this.outcome };
    this.resultsByStart.set(start, result);
    return result;
  }

  private add(beforeCursor: string, move: Move, content?: Buffer): void {
    this.position = moved(this.position, move);
    this.frames.push({ beforeCursor, position: this.position, content });
    this.bytes += beforeCursor.length + USUAL_CURSOR_BYTES + (content?.length ?? 0);
  }
}
