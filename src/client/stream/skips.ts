import { subtract } from '../../base/ranges.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import { joinGaps, rangeBody, rangeIn } from '../../model/schema/ranges.js';
import type { StreamRequest } from '../../model/schema/stream.js';
import type { AnyFrame, StreamGap } from './types.js';

/** Gives the height to skip to: the head, or the stream's end if that is lower. It is undefined if that is not known. */
export function skipTarget(status: StatusBody, request: StreamRequest): number | undefined {
  const headTime = Date.parse(status.highest_timestamp ?? '');
  const start = String(request.start_from);
  // A pruned head has no time.
  const mayBeBeforeStart = /^\d{4}-/.test(start) && !(headTime >= Date.parse(start));
  if (status.highest_height === null || mayBeBeforeStart) return undefined;
  const head = Number(status.highest_height);
  const end = String(request.read_until ?? 0);
  if (/^\d+$/.test(end)) return Math.min(head, Number(end) || Infinity);
  // The height of an end time that has passed is not known.
  return headTime <= Date.parse(end) ? head : undefined;
}

/** After a skip the server sees a new stream, so its end frame lacks the gaps from before. They are kept here. */
export class Skips {
  private left: StreamGap[] = [];
  private open: StreamGap[] = [];

  skip(from: number, to: number): StreamGap {
    const gap: StreamGap = { ...rangeBody({ from, to }), state: 'skipped' };
    this.left = joinGaps(this.left, this.open, [gap]);
    this.open = [];
    return gap;
  }

  /** Takes each frame from the server, and gives the one to pass on. */
  pass(frame: AnyFrame): AnyFrame {
    if (frame.type === 'gap') this.open = joinGaps(this.open, [frame]);
    if (frame.type === 'filled') {
      this.open = this.open.flatMap(({ state, ...gap }) =>
        subtract([rangeIn(gap)], [rangeIn(frame)]).map((range) => ({ ...rangeBody(range), state })),
      );
    }
    return frame.type === 'end' ? { ...frame, incomplete: joinGaps(this.left, frame.incomplete) } : frame;
  }
}
