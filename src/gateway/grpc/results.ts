import { idFromBytes } from '../../model/id-bytes.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import { applySplices, type Splice } from '../splices.js';
import type { ResultLocation } from '../text-finder.js';
import {
  contentOf,
  DELIMITED,
  encodeDelimited,
  encodeVarint,
  lastField,
  readFields,
  VARINT,
  type Field,
} from './wire.js';

export const RESULT = {
  statusCode: 2,
  errorMessage: 3,
  blockId: 5,
  transactionId: 6,
  blockHeight: 8,
} as const;
export const ENCLOSED_RESULTS = 1;
const PLACEHOLDER = Buffer.from(PLACEHOLDER_TEXT);

/** A message is a result itself, or holds all results of a block, or holds one in a status update. */
export type ReplyShape = 'result' | 'list' | 'update';

/** A result that failed and does not say why. */
export interface TextlessResult {
  readonly location: ResultLocation;
  /** The changes that put `text` into it. */
  readonly splicesFor: (text: string) => Splice[];
}

/** Gives undefined if the id is absent, or is the zeros that stand for an unknown one. */
export function idIn(bytes: Buffer, fields: readonly Field[], number: number): Id | undefined {
  const field = lastField(fields, number, DELIMITED);
  const id = field && idFromBytes(contentOf(bytes, field));
  return id === ZERO_ID ? undefined : id;
}

function locationIn(message: Buffer, fields: readonly Field[]): ResultLocation {
  const height = lastField(fields, RESULT.blockHeight, VARINT)?.value ?? 0;
  const knownHeight = height > 0 && Number.isSafeInteger(height) ? height : undefined;
  return {
    block: idIn(message, fields, RESULT.blockId) ?? knownHeight,
    transactionId: idIn(message, fields, RESULT.transactionId),
  };
}

function failureCodeIn(fields: readonly Field[]): Field | undefined {
  const statusCode = lastField(fields, RESULT.statusCode, VARINT);
  return statusCode && statusCode.low32 !== 0 ? statusCode : undefined;
}

/** Where a failed result says that it belongs, whatever its text. */
export function locationOfFailure(result: Buffer): ResultLocation | undefined {
  const fields = readFields(result);
  return fields && failureCodeIn(fields) ? locationIn(result, fields) : undefined;
}

/** `enclosure` is the field that holds the result, whose length changes with the text. */
function asTextless(
  message: Buffer,
  fields: readonly Field[],
  enclosure?: Field,
  index?: number,
): TextlessResult[] {
  const statusCode = failureCodeIn(fields);
  const old = statusCode && lastField(fields, RESULT.errorMessage, DELIMITED);
  if (!statusCode || (old?.value && !contentOf(message, old).equals(PLACEHOLDER))) return [];
  const splicesFor = (text: string): Splice[] => {
    // An empty text is usually absent from the wire.
    const { start, end } = old ?? { start: statusCode.end, end: statusCode.end };
    const own = { start, end, bytes: encodeDelimited(RESULT.errorMessage, Buffer.from(text)) };
    if (!enclosure) return [own];
    const length = enclosure.value + own.bytes.length - (end - start);
    return [{ start: enclosure.tagEnd, end: enclosure.contentStart, bytes: encodeVarint(length) }, own];
  };
  return [{ location: { ...locationIn(message, fields), index }, splicesFor }];
}

/** Finds the results that need a text, in the order of the wire. A message that is malformed anywhere has none. */
export function findTextless(message: Buffer, shape: ReplyShape): TextlessResult[] {
  const fields = readFields(message) ?? [];
  if (shape === 'result') return asTextless(message, fields);
  const enclosures = fields.filter(
    ({ number, wireType }) => number === ENCLOSED_RESULTS && wireType === DELIMITED,
  );
  // Decoders merge the repeats of a singular field, so no one of them could be judged alone.
  if (shape === 'update' && enclosures.length > 1) return [];
  const results: TextlessResult[] = [];
  for (const [position, enclosure] of enclosures.entries()) {
    const inner = readFields(message, enclosure.contentStart, enclosure.end);
    if (!inner) return [];
    results.push(...asTextless(message, inner, enclosure, shape === 'list' ? position : undefined));
  }
  return results;
}

/** Changes only those texts and the lengths around them. With no text to give, the result is `message` itself. */
export function withTexts(
  message: Buffer,
  results: readonly TextlessResult[],
  texts: readonly (string | undefined)[],
): Buffer {
  const splices = results.flatMap((result, position) => {
    const text = texts[position];
    return text === undefined ? [] : result.splicesFor(text);
  });
  return applySplices(message, splices);
}
