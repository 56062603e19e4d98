import { isObject, type JsonObject, tryParseJson } from '../../base/json.js';
import { tryParseId, ZERO_ID, type Id } from '../../model/ids.js';
import { PLACEHOLDER_TEXT } from '../../model/records.js';
import type { ResultLocation } from '../text-finder.js';
import { replaceStrings, type JsonPath } from './json-strings.js';

/** A result in a JSON document. */
export interface FoundResult {
  readonly path: JsonPath;
  readonly result: JsonObject;
  readonly location: ResultLocation;
}

export interface JsonPatching {
  /** Finds the results in a document of this route. */
  readonly locate: (document: unknown) => FoundResult[];
  readonly findTexts: (locations: ResultLocation[]) => Promise<(string | undefined)[]>;
  /** Fetches the same reply with all its fields. It is given only if the request has a `select`. */
  readonly fetchUnselected?: () => Promise<Buffer | undefined>;
}

/** This quick test saves parsing most replies. */
const SIGN_OF_FAILURE = /"failed"|"status_code"\s*:\s*[^\s0]/;

/** Gives undefined for anything but an id, and for the zero id, which nodes send for an unknown one. */
export function knownId(value: unknown): Id | undefined {
  const id = tryParseId(value);
  return id === ZERO_ID ? undefined : id;
}

/** Gives `value` as a result, if it is an object. Its own block and transaction override those of `context`. */
export function resultAt(path: JsonPath, value: unknown, context: ResultLocation): FoundResult[] {
  if (!isObject(value)) return [];
  const link = isObject(value._links) ? value._links._self : undefined;
  const linkedId = typeof link === 'string' ? /\/transaction_results\/(\w+)$/.exec(link)?.[1] : undefined;
  const location = {
    block: knownId(value.block_id) ?? context.block,
    transactionId: knownId(linkedId) ?? context.transactionId,
    index: context.index,
  };
  return [{ path, result: value, location }];
}

function lacksText({ result: { status_code: statusCode, error_message: text } }: FoundResult): boolean {
  return typeof statusCode === 'number' && statusCode !== 0 && (text === PLACEHOLDER_TEXT || text === '');
}

function lacksFields(found: FoundResult): boolean {
  const { result, location } = found;
  if (result.status_code === undefined) return result.error_message === PLACEHOLDER_TEXT;
  return lacksText(found) && (result.block_id === undefined || location.transactionId === undefined);
}

/** Says whether dropping fields from `whole` can give `part`. */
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
  if (!SIGN_OF_FAILURE.test(json.toString('latin1'))) return json;
  const { locate, findTexts, fetchUnselected } = patching;
  const document = tryParseJson(json);
  let found = locate(document);
  if (fetchUnselected && found.some(lacksFields)) {
    const whole = tryParseJson(await fetchUnselected());
    // The chain may move between the two requests, so the second reply is used only if it agrees with the first.
    if (!isSelectionOf(document, whole)) return json;
    found = locate(whole);
  }
  const lacking = found.filter(lacksText);
  const texts = await findTexts(lacking.map(({ location }) => location));
  const replacements = lacking.flatMap(({ path }, position) => {
    const text = texts[position];
    return text === undefined ? [] : [{ path: [...path, 'error_message'], text }];
  });
  return replaceStrings(json, replacements);
}
