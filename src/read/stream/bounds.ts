import { invalidArgument, outOfRange } from '../../base/errors.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { triedHeights } from '../../store/coverage.js';
import { splitHeld } from '../../store/split-held.js';
import { nothingIndexed } from '../lookup/errors.js';
import { decodeCursor, type StreamPosition } from './position.js';
import type { Bound, Subscription } from './request.js';
import type { SharedSnapshot } from './shared-snapshot.js';

const BEHIND_CURSOR = 'this replica of the database has not caught up with cursor yet; ask again';

/** Where a stream begins, and the last height that it may reach, as far as that is known at the start. */
export interface Bounds {
  readonly position: StreamPosition;
  readonly lastHeight: number;
  /**
   * The last height that was asked for. `ignore_live` may end the stream before it, and takes the end of the
   * intended range for it if the request names none.
   */
  readonly askedHeight: number | undefined;
}

/** Resolves with undefined while the store is empty and a bound depends on its head. */
export async function resolveBounds(
  shared: SharedSnapshot,
  subscription: Subscription,
): Promise<Bounds | undefined> {
  const { cursor, start, end, ignoresLive } = subscription;
  const resumed = cursor === undefined ? undefined : await checkPosition(shared, decodeCursor(cursor));
  const { head } = shared;
  if (head < 0 && ignoresLive) throw nothingIndexed();
  if (head < 0 && ((!resumed && !('height' in start)) || (end && 'belowHead' in end))) return undefined;

  const intendedTo = shared.coverage.intended?.to ?? head;
  const openEnd = ignoresLive && !end && intendedTo > head ? intendedTo : undefined;
  const askedHeight =
    !end || 'time' in end ? openEnd : 'height' in end ? end.height : Math.max(0, head - end.belowHead);
  const position = resumed ?? (await firstPosition(shared, start));
  if (!resumed) await checkOrder(shared, subscription, position.start, askedHeight);
  const lastHeight = Math.min(askedHeight ?? Infinity, ignoresLive ? head : Infinity);
  return { position, askedHeight, lastHeight };
}

/** Gives the last height whose block can be of `time` or before. It is infinite until a later block is stored. */
export async function lastHeightBy(
  { snapshot, coverage, head }: SharedSnapshot,
  time: number,
): Promise<number> {
  const newest = head < 0 ? undefined : await snapshot.summary(head);
  if (newest && newest.timestamp.getTime() <= time) return Infinity;
  const { next = Infinity } = await splitHeld(snapshot, coverage, (held) => held <= time);
  return next - 1;
}

/** Throws unless the log has the position's last change, and with that all later ones. */
export async function checkPosition(
  shared: SharedSnapshot,
  position: StreamPosition,
): Promise<StreamPosition> {
  const { snapshot } = shared;
  if (position.change < snapshot.log.from)
    throw outOfRange(
      'not_held',
      'cursor is too old, or of another store: the changes since then are not kept; start again with start_from',
    );
  const isAhead = position.change > snapshot.log.to;
  if (!isAhead && (await shared.tag(position.change)) === position.tag) return position;
  if (isAhead && snapshot.mayCatchUpWith(position.tag))
    throw new DatabaseUnavailableError(BEHIND_CURSOR, { publicMessage: BEHIND_CURSOR });
  throw outOfRange(
    'not_held',
    'cursor is of another store, or this one was restored from an earlier backup; start again with start_from',
  );
}

async function firstPosition(shared: SharedSnapshot, bound: Bound): Promise<StreamPosition> {
  const start = await firstHeight(shared, bound);
  const change = shared.snapshot.log.to;
  return {
    start,
    startTime: 'time' in bound ? bound.time : undefined,
    next: { height: start, index: 0 },
    firstUnreported: start,
    change,
    tag: await shared.tag(change),
    withinChange: undefined,
  };
}

/** An offset or a time reaches back to the root of the first spork, so that missing heights show as a gap. */
async function firstHeight({ snapshot, coverage, head }: SharedSnapshot, bound: Bound): Promise<number> {
  if ('height' in bound) return bound.height;
  const firsts = [
    triedHeights(coverage)[0]?.from,
    coverage.intended?.from,
    snapshot.chain?.sporks[0]?.rootHeight,
  ];
  const floor = Math.min(...firsts.filter((height) => height !== undefined));
  if ('belowHead' in bound) return Math.max(floor, head - bound.belowHead);
  const { last } = await splitHeld(snapshot, coverage, (time) => time < bound.time);
  return last === undefined ? floor : last + 1;
}

/** Refuses a reversed range, which would end at once and look like one without failures. */
async function checkOrder(
  shared: SharedSnapshot,
  { start, end }: Subscription,
  first: number,
  asked = Infinity,
): Promise<void> {
  if (!end) return;
  let isSwapped = first > asked;
  if ('time' in end)
    isSwapped = 'time' in start ? start.time > end.time : first > (await lastHeightBy(shared, end.time));
  if ('belowHead' in start && 'belowHead' in end) isSwapped = start.belowHead < end.belowHead;
  if (isSwapped)
    throw invalidArgument(
      `start_from (height ${first}) lies after read_until; give an earlier start_from, which is the head unless given`,
    );
}
