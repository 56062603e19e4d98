import { invalidArgument, outOfRange } from '../../base/errors.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { triedHeights } from '../../store/coverage.js';
import { splitHeld } from '../../store/split-held.js';
import { nothingIndexed } from '../lookup/errors.js';
import { decodeCursor, type StreamPosition } from './position.js';
import type { Bound, Subscription } from './request.js';
import type { Round } from './round.js';

const BEHIND_CURSOR = 'this replica of the database has not caught up with cursor yet; ask again';

/** Where a stream begins, and the last height that it may reach, as far as that is known at the start. */
export interface Bounds {
  readonly place: StreamPosition;
  readonly lastHeight: number;
  /** The last height that was asked for, which for an open end is that of the intended range. `ignore_live` may end the stream before it. */
  readonly askedHeight: number | undefined;
}

/** Undefined while a bound needs a head, and the store is empty. */
export async function resolveBounds(round: Round, subscription: Subscription): Promise<Bounds | undefined> {
  const { cursor, start, end, ignoresLive } = subscription;
  const resumed = cursor === undefined ? undefined : await checkPlace(round, decodeCursor(cursor));
  const { head } = round;
  if (head < 0 && ignoresLive) throw nothingIndexed();
  if (head < 0 && ((!resumed && !('height' in start)) || (end && 'belowHead' in end))) return undefined;

  const intendedTo = round.coverage.intended?.to ?? head;
  const openEnd = ignoresLive && !end && intendedTo > head ? intendedTo : undefined;
  const askedHeight =
    !end || 'time' in end ? openEnd : 'height' in end ? end.height : Math.max(0, head - end.belowHead);
  const place = resumed ?? (await firstPlace(round, start));
  if (!resumed) await checkOrder(round, subscription, place.start, askedHeight);
  return { place, askedHeight, lastHeight: Math.min(askedHeight ?? Infinity, ignoresLive ? head : Infinity) };
}

/** The last height that can be of `time` or before. It is not known until a later block is held. */
export async function lastHeightBy({ journal, coverage, head }: Round, time: number): Promise<number> {
  const newest = head < 0 ? undefined : await journal.summary(head);
  if (newest && newest.timestamp.getTime() <= time) return Infinity;
  const { next = Infinity } = await splitHeld(journal, coverage, (held) => held <= time);
  return next - 1;
}

/** Fails unless the changes that led to this place, and all that follow it, are in the log. */
export async function checkPlace(round: Round, place: StreamPosition): Promise<StreamPosition> {
  const { journal } = round;
  if (place.change < journal.log.from)
    throw outOfRange(
      'not_held',
      'cursor is too old, or of another store: the changes since then are not kept; start again with start_from',
    );
  const isAhead = place.change > journal.log.to;
  if (!isAhead && (await round.tag(place.change)) === place.tag) return place;
  if (isAhead && journal.mayCatchUpWith(place.tag))
    throw new DatabaseUnavailableError(BEHIND_CURSOR, { publicMessage: BEHIND_CURSOR });
  throw outOfRange(
    'not_held',
    'cursor is of another store, or this one was restored from an earlier backup; start again with start_from',
  );
}

async function firstPlace(round: Round, bound: Bound): Promise<StreamPosition> {
  const start = await firstHeight(round, bound);
  const change = round.journal.log.to;
  return {
    start,
    startTime: 'time' in bound ? bound.time : undefined,
    next: { height: start, index: 0 },
    untold: start,
    change,
    tag: await round.tag(change),
    within: undefined,
  };
}

/** An offset or a time reaches back to the root of the first spork, so that what is not held shows as a gap. */
async function firstHeight({ journal, coverage, head }: Round, bound: Bound): Promise<number> {
  if ('height' in bound) return bound.height;
  const firsts = [
    triedHeights(coverage)[0]?.from,
    coverage.intended?.from,
    journal.chain?.sporks[0]?.rootHeight,
  ];
  const floor = Math.min(...firsts.filter((height) => height !== undefined));
  if ('belowHead' in bound) return Math.max(floor, head - bound.belowHead);
  const { last } = await splitHeld(journal, coverage, (time) => time < bound.time);
  return last === undefined ? floor : last + 1;
}

/** A range that is the wrong way round would end at once, and read as one without failures. */
async function checkOrder(
  round: Round,
  { start, end }: Subscription,
  first: number,
  asked = Infinity,
): Promise<void> {
  if (!end) return;
  let isSwapped = first > asked;
  if ('time' in end)
    isSwapped = 'time' in start ? start.time > end.time : first > (await lastHeightBy(round, end.time));
  if ('belowHead' in start && 'belowHead' in end) isSwapped = start.belowHead < end.belowHead;
  if (isSwapped)
    throw invalidArgument(
      `start_from (height ${first}) lies after read_until; give an earlier start_from, which is the head unless given`,
    );
}
