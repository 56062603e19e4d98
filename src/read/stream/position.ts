import { crc32 } from 'node:zlib';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Position } from '../../model/ids.js';
import { decodeNumbers, encodeNumbers } from '../cursors.js';

/**
 * All the state of a stream, which each frame carries as its cursor. The client has been sent everything from
 * `start` up to `next`, as the store held it after the logged change `change`.
 */
export interface StreamPosition {
  readonly start: number;
  /** Blocks before this time are left out. */
  readonly startTime: number | undefined;
  /** The first position that the stream has not passed. */
  readonly next: Position;
  /** The first height that no gap frame has covered or left out. A gap is reported whole, so this can lie past `next`. */
  readonly firstUnreported: number;
  /** The number and the tag of the last logged change that the client knows in full. */
  readonly change: number;
  readonly tag: string;
  /** The first part of the next change that has not been reported, if some of it has. */
  readonly withinChange: ChangeProgress | undefined;
}

/** The parts of a change are reported by phase, and then by position. */
export interface ChangeProgress extends Position {
  readonly phase: number;
}

export type Move = Partial<Omit<StreamPosition, 'startTime'>>;

/** This runs for each frame of each stream, so it copies field by field: a spread is several times slower. */
export function moved(position: StreamPosition, move: Move): StreamPosition {
  return {
    start: move.start ?? position.start,
    startTime: position.startTime,
    next: move.next ?? position.next,
    firstUnreported: move.firstUnreported ?? position.firstUnreported,
    change: move.change ?? position.change,
    tag: move.tag ?? position.tag,
    withinChange: 'withinChange' in move ? move.withinChange : position.withinChange,
  };
}

const CURSOR = /^s1\.([0-9a-f]{1,32})\.([-\w]{1,200})\.[0-9a-z]{1,7}$/;

/** The checksum at the end finds a cursor that was cut or mistyped. */
export function encodeCursor(position: StreamPosition): string {
  const { start, startTime, next, firstUnreported, change, tag, withinChange } = position;
  const numbers = [start, next.height - start, next.index, firstUnreported - next.height, change, startTime];
  if (withinChange) numbers.push(withinChange.phase, withinChange.height, withinChange.index);
  const body = `s1.${tag}.${encodeNumbers(numbers)}`;
  return `${body}.${crc32(body).toString(36)}`;
}

export function decodeCursor(cursor: string): StreamPosition {
  const [, tag = '', digits = ''] = CURSOR.exec(cursor) ?? [];
  const [start = -1, passed = -1, index = -1, ahead = -1, change = -1, startTime, phase, height = 0, at = 0] =
    decodeNumbers(digits);
  const position: StreamPosition = {
    start,
    startTime,
    next: { height: start + passed, index },
    firstUnreported: start + passed + ahead,
    change,
    tag,
    withinChange: phase === undefined ? undefined : { phase, height, index: at },
  };
  const counts = [start, passed, index, ahead, change, position.firstUnreported, phase ?? 0, height, at];
  const isValid = counts.every((count) => Number.isSafeInteger(count) && count >= 0);
  if (isValid && Number.isSafeInteger(startTime ?? 0) && encodeCursor(position) === cursor) return position;
  throw invalidArgument(`cursor must be the whole cursor of a frame of a stream, but is ${quote(cursor)}`);
}
