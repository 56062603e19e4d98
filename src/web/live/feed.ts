import { clip, intersect, subtract, union, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { EntryBody, HeartbeatFrame, StartFrame, StreamFrame } from '../../client/index.js';
import { comparePositions, type Position } from '../../model/ids.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { isRemoval } from '../data/gaps.js';

export const MOST_ROWS = 300;
const MOST_GAPS = 100;

export interface Row extends Position {
  readonly entry: EntryBody;
}

/** What a stream has sent so far. From `floor` up, each failure that matches is a row or lies in a gap. */
export interface Feed {
  /** Newest first. */
  readonly rows: readonly Row[];
  /** Gaps are kept without their states, because a stream does not report when one state becomes another. */
  readonly gaps: Ranges;
  /** The gaps that the stream reported as removed. */
  readonly removed: Ranges;
  /** The lowest position that the feed covers. It is undefined until the stream has started. */
  readonly floor: Position | undefined;
  /** The floor has risen to keep the feed small. */
  readonly isTrimmed: boolean;
  /** The highest block that was reached. */
  readonly seen: number | undefined;
}

export const EMPTY_FEED: Feed = {
  rows: [],
  gaps: [],
  removed: [],
  floor: undefined,
  isTrimmed: false,
  seen: undefined,
};

export function withFrame(feed: Feed, frame: StreamFrame | StartFrame | HeartbeatFrame): Feed {
  switch (frame.type) {
    case 'start':
      return feed.floor
        ? sentBelow(feed, Number(frame.starting_height))
        : { ...feed, floor: { height: Number(frame.starting_height), index: 0 } };
    case 'heartbeat':
      return frame.next_height === undefined ? feed : sentBelow(feed, Number(frame.next_height));
    case 'message':
    case 'repair':
      return withEntry(feed, frame.content);
    case 'gap': {
      const grown = withGap(feed, rangeIn(frame));
      const removed = isRemoval(frame) ? union(feed.removed, [rangeIn(frame)]) : feed.removed;
      return { ...grown, removed: intersect(removed, grown.gaps) };
    }
    case 'filled':
      return withoutGap(feed, rangeIn(frame));
    case 'retraction': {
      const position = { height: Number(frame.block_height), index: frame.index };
      return { ...feed, rows: feed.rows.filter((row) => comparePositions(row, position) !== 0) };
    }
    case 'rewind':
      return rewound(feed, Number(frame.starting_height));
    default:
      return feed;
  }
}

function seenUpTo(feed: Feed, height: number): Feed {
  return height > (feed.seen ?? -1) ? { ...feed, seen: height } : feed;
}

function sentBelow(feed: Feed, next: number): Feed {
  return next > (feed.floor?.height ?? Infinity) ? seenUpTo(feed, next - 1) : feed;
}

function withEntry(feed: Feed, entry: EntryBody): Feed {
  const row = { height: Number(entry.block_height), index: entry.index, entry };
  if (feed.floor && comparePositions(row, feed.floor) < 0) return feed;
  const found = feed.rows.findIndex((other) => comparePositions(other, row) <= 0);
  const below = feed.rows[found];
  const rows = below
    ? feed.rows.toSpliced(found, Number(comparePositions(below, row) === 0), row)
    : [...feed.rows, row];
  const grown = seenUpTo({ ...feed, rows }, row.height);
  const dropped = rows[MOST_ROWS];
  return dropped ? trimmed(grown, { height: dropped.height, index: dropped.index + 1 }) : grown;
}

function withGap(feed: Feed, gap: HeightRange): Feed {
  const gaps = union(feed.gaps, clip([gap], { from: feed.floor?.height ?? 0, to: Infinity }));
  const grown = seenUpTo({ ...feed, gaps }, gap.to);
  const dropped = gaps.at(-MOST_GAPS - 1);
  return dropped ? trimmed(grown, { height: dropped.to + 1, index: 0 }) : grown;
}

/** Repairs come first, so a placeholder that is left has a real message which the filters do not match. */
function withoutGap(feed: Feed, { from, to }: HeightRange): Feed {
  const rows = feed.rows.filter(({ height, entry }) => !entry.placeholder || height < from || height > to);
  return { ...feed, rows, gaps: subtract(feed.gaps, [{ from, to }]) };
}

/** Rows and gaps are dropped together. Otherwise heights whose gap was forgotten would look complete. */
function trimmed(feed: Feed, floor: Position): Feed {
  return {
    ...feed,
    rows: feed.rows.slice(0, feed.rows.findLastIndex((row) => comparePositions(row, floor) >= 0) + 1),
    gaps: clip(feed.gaps, { from: floor.height, to: Infinity }),
    floor,
    isTrimmed: true,
  };
}

function rewound(feed: Feed, height: number): Feed {
  if (!feed.floor || height <= feed.floor.height) return { ...EMPTY_FEED, floor: { height, index: 0 } };
  return {
    ...feed,
    rows: feed.rows.filter((row) => row.height < height),
    gaps: clip(feed.gaps, { from: 0, to: height - 1 }),
    removed: clip(feed.removed, { from: 0, to: height - 1 }),
    seen: feed.seen === undefined ? undefined : Math.min(feed.seen, height - 1),
  };
}
