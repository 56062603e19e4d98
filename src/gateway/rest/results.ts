import { isObject, type JsonObject, tryParseJson } from '../../base/json.js';
import { tryParseId, ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import type { ResultLocation } from '../real-texts.js';
import { replaceStrings, type JsonPath } from './json-strings.js';

/** A result in a JSON document. */
export interface FoundResult {
  readonly path: JsonPath;
  readonly result: JsonObject;
  readonly place: ResultLocation;
}

export interface JsonPatching {
  /** Where this kind of document keeps its results. */
  readonly locate: (document: unknown) => FoundResult[];
  readonly findTexts: (places: ResultLocation[]) => Promise<(string | undefined)[]>;
  /** For a reply that `select` has thinned out: the same reply with all its fields. */
  readonly fetchUnselected?: () => Promise<Buffer | undefined>;
}

const SIGN_OF_FAILURE = /"failed"|"status_code"\s*:\s*[^\s0]/;

/** Undefined for the zeros that stand for an unknown id, too. */
export function knownId(value: unknown): Id | undefined {
  const id = tryParseId(value);
  return id === ZERO_ID ? undefined : id;
}

/** Nothing, unless `value` is an object. What it says of itself counts before what is known from `around` it. */
export function resultAt(path: JsonPath, value: unknown, around: ResultLocation): FoundResult[] {
  if (!isObject(value)) return [];
  const link = isObject(value._links) ? value._links._self : undefined;
  const linkedId = typeof link === 'string' ? /\/transaction_results\/(\w+)$/.exec(link)?.[1] : undefined;
  const place = {
    block: knownId(value.block_id) ?? around.block,
    transactionId: knownId(linkedId) ?? around.transactionId,
    index: around.index,
  };
  return [{ path, result: value, place }];
}

/** Spares most replies the parsing. */
export function mayHoldFailure(json: Buffer): boolean {
  return SIGN_OF_FAILURE.test(json.toString('latin1'));
}

function isTextless({ result: { status_code: statusCode, error_message: text } }: FoundResult): boolean {
  return typeof statusCode === 'number' && statusCode !== 0 && (text === PLACEHOLDER_TEXT || text === '');
}

function lacksFacts(found: FoundResult): boolean {
  const { result, place } = found;
  if (result.status_code === undefined) return result.error_message === PLACEHOLDER_TEXT;
  return isTextless(found) && (result.block_id === undefined || place.transactionId === undefined);
}

/** Whether dropping fields from `whole` can give `part`. */
function isSelectionOf(part: unknown, whole: unknown): boolean {
  if (Array.isArray(part)) {
    const isSameLength = Array.isArray(whole) && whole.length === part.length;
    return isSameLength && part.every((item, position) => isSelectionOf(item, whole[position]));
  }
  if (!isObject(part)) return part === whole;
  return isObject(whole) && Object.entries(part).every(([key, value]) => isSelectionOf(value, whole[key]));
}

/** Gives `json` with real texts, or `json` itself if there are none to give. */
export async function patchJson(json: Buffer, patching: JsonPatching): Promise<Buffer> {
  const { locate, findTexts, fetchUnselected } = patching;
  const document = tryParseJson(json);
  let found = locate(document);
  if (fetchUnselected && found.some(lacksFacts)) {
    const whole = tryParseJson(await fetchUnselected());
    // The chain moves between two requests. If all that was selected agrees, the reply is true of the second.
    if (!isSelectionOf(document, whole)) return json;
    found = locate(whole);
  }
  const textless = found.filter(isTextless);
  const texts = await findTexts(textless.map(({ place }) => place));
  return replaceStrings(
    json,
    textless.flatMap(({ path }, position) => {
      const text = texts[position];
      return text === undefined ? [] : [{ path: [...path, 'error_message'], text }];
    }),
  );
}
