import { crc32 } from 'node:zlib';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Position } from '../../model/ids.js';

/**
 * All that a stream remembers. Its reader has been told of everything from `start` up to `next`, as the
 * store held it after change `change`, and of the next change up to `within`.
 */
export interface StreamPosition {
  readonly start: number;
  /** Blocks before this time are left out. */
  readonly startTime: number | undefined;
  /** The first position that has not been passed. */
  readonly next: Position;
  /** The first height of which the reader does not know whether it is a gap. A gap is told whole, so this runs ahead. */
  readonly untold: number;
  readonly change: number;
  readonly tag: string;
  readonly within: Mark | undefined;
}

/** The first part of a change that has not been told. Marks sort by phase, and then by position. */
export interface Mark extends Position {
  readonly phase: number;
}

export type Progress = Partial<Omit<StreamPosition, 'startTime'>>;

/** Field by field, because a spread is several times slower, and this runs for each frame of each stream. */
export function moved(place: StreamPosition, progress: Progress): StreamPosition {
  return {
    start: progress.start ?? place.start,
    startTime: place.startTime,
    next: progress.next ?? place.next,
    untold: progress.untold ?? place.untold,
    change: progress.change ?? place.change,
    tag: progress.tag ?? place.tag,
    within: 'within' in progress ? progress.within : place.within,
  };
}

const CURSOR = /^(s1\.([0-9a-f]{1,32})\.([-\w]{1,200}))\.([0-9a-z]{1,7})$/;

/** A cursor needs no state in the server, and holds no secret. Its checksum finds one that was cut or mistyped. */
export function encodeCursor({
  start,
  startTime,
  next,
  untold,
  change,
  tag,
  within,
}: StreamPosition): string {
  const position = `${digitsOf(start)}_${digitsOf(next.height - start)}_${digitsOf(next.index)}`;
  const rest = `${digitsOf(untold - next.height)}_${digitsOf(change)}_${digitsOf(startTime)}`;
  const mark = within
    ? `_${digitsOf(within.phase)}_${digitsOf(within.height)}_${digitsOf(within.index)}`
    : '';
  const body = `s1.${tag}.${position}_${rest}${mark}`;
  return `${body}.${digitsOf(crc32(body))}`;
}

function digitsOf(number: number | undefined): string {
  return number?.toString(36) ?? '';
}

export function decodeCursor(cursor: string): StreamPosition {
  const [, , tag = '', digits = ''] = CURSOR.exec(cursor) ?? [];
  const numbers = digits.split('_').map((part) => (part === '' ? undefined : parseInt(part, 36)));
  const [start = -1, passed = -1, index = -1, ahead = -1, change = -1, startTime, phase, height = 0, at = 0] =
    numbers;
  const place: StreamPosition = {
    start,
    startTime,
    next: { height: start + passed, index },
    untold: start + passed + ahead,
    change,
    tag,
    within: phase === undefined ? undefined : { phase, height, index: at },
  };
  const counts = [start, passed, index, ahead, change, place.untold, phase ?? 0, height, at];
  const isSound = counts.every((count) => Number.isSafeInteger(count) && count >= 0);
  if (isSound && Number.isSafeInteger(startTime ?? 0) && encodeCursor(place) === cursor) return place;
  throw invalidArgument(`cursor must be the whole cursor of a frame of a stream, but is ${quote(cursor)}`);
}
