import type { Frame } from '../../model/schema/stream.js';
import { encodeCursor, type StreamPosition } from './position.js';

/** A frame's JSON in parts, so that its content need not be copied for each reader. */
export type EncodedFrame = readonly (string | Buffer)[];

/** A frame that lacks only its cursor, so that streams which began at different heights can share the rest. */
export interface Draft {
  readonly beforeCursor: string;
  /** Where the stream is after this frame. */
  readonly place: StreamPosition;
  readonly content: Buffer | undefined;
}

type WithoutCursor<F> = F extends { cursor: unknown } ? Omit<F, 'cursor'> : never;
export type Notice = WithoutCursor<Frame>;
export type ContentKind = 'history' | 'live' | 'repair';

const OPENINGS: Record<ContentKind, string> = {
  history: '{"type":"message","mode":"history","cursor":"',
  live: '{"type":"message","mode":"live","cursor":"',
  repair: '{"type":"repair","cursor":"',
};

export function encodeFrame(frame: Frame): EncodedFrame {
  return [JSON.stringify(frame)];
}

export function draftNotice(notice: Notice, place: StreamPosition): Draft {
  return { beforeCursor: `${JSON.stringify(notice).slice(0, -1)},"cursor":"`, place, content: undefined };
}

export function draftContent(kind: ContentKind, content: Buffer, place: StreamPosition): Draft {
  return { beforeCursor: OPENINGS[kind], place, content };
}

export function encodeDraft({ beforeCursor, content }: Draft, place: StreamPosition): EncodedFrame {
  const opening = beforeCursor + encodeCursor(place);
  return content ? [`${opening}","content":`, content, '}'] : [`${opening}"}`];
}
