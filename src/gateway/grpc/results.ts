import { idFromBytes } from '../../model/id-bytes.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import type { ResultLocation } from '../text-finder.js';
import { applySplices, type Splice } from '../splices.js';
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
  readonly statusCode: Field;
  /** An empty text is usually absent from the wire. */
  readonly errorMessage: Field | undefined;
  /** The field that holds the result, whose length changes with the text. */
  readonly enclosure: Field | undefined;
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

function asTextless(
  message: Buffer,
  fields: readonly Field[],
  enclosure?: Field,
  index?: number,
): TextlessResult | undefined {
  const statusCode = failureCodeIn(fields);
  if (!statusCode) return undefined;
  const errorMessage = lastField(fields, RESULT.errorMessage, DELIMITED);
  if (errorMessage?.value && !contentOf(message, errorMessage).equals(PLACEHOLDER)) return undefined;
  return { location: { ...locationIn(message, fields), index }, statusCode, errorMessage, enclosure };
}

/** Finds the results that need a text, in the order of the wire. A message that is malformed anywhere has none. */
export function findTextless(message: Buffer, shape: ReplyShape): TextlessResult[] {
  const fields = readFields(message) ?? [];
  if (shape === 'result') {
    const result = asTextless(message, fields);
    return result ? [result] : [];
  }
  const enclosures = fields.filter(
    ({ number, wireType }) => number === ENCLOSED_RESULTS && wireType === DELIMITED,
  );
  // Decoders merge the repeats of a singular field, so no one of them could be judged alone.
  if (shape === 'update' && enclosures.length > 1) return [];
  const results: TextlessResult[] = [];
  for (const [position, enclosure] of enclosures.entries()) {
    const inner = readFields(message, enclosure.contentStart, enclosure.end);
    if (!inner) return [];
    const result = asTextless(message, inner, enclosure, shape === 'list' ? position : undefined);
    if (result) results.push(result);
  }
  return results;
}

function splicesFor({ statusCode, errorMessage, enclosure }: TextlessResult, text: string): Splice[] {
  const content = Buffer.from(text);
  const own: Splice = errorMessage
    ? {
        start: errorMessage.tagEnd,
        end: errorMessage.end,
        bytes: Buffer.concat([encodeVarint(content.length), content]),
      }
    : { start: statusCode.end, end: statusCode.end, bytes: encodeDelimited(RESULT.errorMessage, content) };
  if (!enclosure) return [own];
  const length = enclosure.value + own.bytes.length - (own.end - own.start);
  return [{ start: enclosure.tagEnd, end: enclosure.contentStart, bytes: encodeVarint(length) }, own];
}

/** Changes only those texts and the lengths around them. With no text to give, the result is `message` itself. */
export function withTexts(
  message: Buffer,
  results: readonly TextlessResult[],
  texts: readonly (string | undefined)[],
): Buffer {
  const splices = results.flatMap((result, position) => {
    const text = texts[position];
    return text === undefined ? [] : splicesFor(result, text);
  });
  return applySplices(message, splices);
}
