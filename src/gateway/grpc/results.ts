import { idFromBytes } from '../../model/id-bytes.js';
import { ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import type { ResultLocation } from '../real-texts.js';
import { applySplices, type Splice } from '../splices.js';
import {
  contentOf,
  DELIMITED,
  encodeDelimited,
  encodeVarint,
  FieldCursor,
  lastField,
  readFields,
  uint32Of,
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
  readonly place: ResultLocation;
  readonly statusCode: Field;
  /** An empty text is usually absent from the wire. */
  readonly errorMessage: Field | undefined;
  readonly enclosure: Field | undefined;
}

/** Undefined for the zeros that stand for an unknown id, too. */
export function idIn(bytes: Buffer, fields: readonly Field[], number: number): Id | undefined {
  const field = lastField(fields, number, DELIMITED);
  const id = field && idFromBytes(contentOf(bytes, field));
  return id === ZERO_ID ? undefined : id;
}

function placeIn(message: Buffer, fields: readonly Field[]): ResultLocation {
  const height = lastField(fields, RESULT.blockHeight, VARINT)?.value ?? 0;
  const knownHeight = height > 0 && Number.isSafeInteger(height) ? height : undefined;
  return {
    block: idIn(message, fields, RESULT.blockId) ?? knownHeight,
    transactionId: idIn(message, fields, RESULT.transactionId),
  };
}

function failureCodeIn(message: Buffer, fields: readonly Field[]): Field | undefined {
  const statusCode = lastField(fields, RESULT.statusCode, VARINT);
  return statusCode && uint32Of(message, statusCode) !== 0 ? statusCode : undefined;
}

/** A cheap first look at the result that begins at `start`: one that has succeeded has no code on the wire. */
export function hasStatusCode(bytes: Buffer, start: number): boolean {
  const cursor = new FieldCursor(bytes, start, bytes.length);
  while (cursor.advance()) if (cursor.number === RESULT.statusCode) return true;
  return false;
}

/** Where a failed result says that it belongs, whatever its text. */
export function placeOfFailure(result: Buffer): ResultLocation | undefined {
  const fields = readFields(result);
  return fields && failureCodeIn(result, fields) ? placeIn(result, fields) : undefined;
}

function asTextless(
  message: Buffer,
  fields: readonly Field[],
  enclosure?: Field,
  index?: number,
): TextlessResult | undefined {
  const statusCode = failureCodeIn(message, fields);
  if (!statusCode) return undefined;
  const errorMessage = lastField(fields, RESULT.errorMessage, DELIMITED);
  if (errorMessage?.value && !contentOf(message, errorMessage).equals(PLACEHOLDER)) return undefined;
  return { place: { ...placeIn(message, fields), index }, statusCode, errorMessage, enclosure };
}

/** In the order of the wire. A message that is malformed anywhere has none. */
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
