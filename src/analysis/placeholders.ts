import { endOfMatch, matchesAt, matchFrom } from './text.js';

interface Token {
  readonly start: number;
  readonly end: number;
  readonly replacement: string;
}

const TOKEN = new RegExp(
  [
    // The address in a type or contract name tells two contracts of one name apart.
    String.raw`(\b[0-9a-f]{16}\.[A-Za-z_][\w.]*)`,
    String.raw`(\b(?:https?|ipfs):\/\/[^\s"')]+)`,
    String.raw`(\b[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}\b)`,
    String.raw`(\b\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)?)`,
    // A number, or a word that may hold one.
    String.raw`(?:(?<![\w>)-])-)?\b(?:[A-Za-z]*\d+\.\d+(?:e[+-]?\d+)?|[A-Za-z_]*\d\w*|[a-fA-F]{16,}\b)`,
  ].join('|'),
  'g',
);
const MAY_VARY = /\d|:\/\/|[a-fA-F]{16}/;
// Every token contains one of these hints, with no space or opening bracket between its start and the hint.
const TOKEN_HINT = /\d|:\/\/|[a-fA-F]{8}/g;
const LIST = /(<[a-z]+>)(?:, ?\1)+/g;

const DOUBLE_QUOTED = /"[^"]*"/g;
const ANY_QUOTED = /"[^"]*"|(?<!\w)'[^']*'(?!\w)|“[^“”]*”/g;
const NAME = /^.(?:A\.[0-9a-f]{16}\.|\/(?:storage|public|private)\/)/;

const NUMBER = /^-?\d[\d_]*(?:\.\d+(?:e[+-]?\d+)?)?$/;
const NUMBER_WITH_UNIT = /^-?\d+([a-z]{1,7}|[A-Z]{3,7})$/;
// Authors join strings by hand, and forget the space: `at least10.0`, `ID12`, `12Not owned`.
const JOINED_NUMBER = /(?=\d)(?<=^[A-Za-z]{2,})\d+\.\d+$|(?<=^id|ID|Id)\d+$|^\d+(?=[A-Z][a-z]+$)/;
const HEX = /^(0x)?([0-9a-f]*)$/i;
const HEX_IN_WORD = /0x[0-9a-fA-F]{16,}|(?<=_)[0-9a-fA-F]{16,}|\d{9,}/g;
const NUMBERED_NAME = /^(?!.*(?:[Ee]rr|[Cc]ode))(?=.*[a-z])(\w*_)\d+$/;

// These patterns read what the words before a value say about it. Each is tried where the value starts.
const BEFORE_ADDRESS = /(?<=(?:account|address|payer|fees from):? \(?)/iy;
const BEFORE_CODE =
  /(?<=(?:err|error|status|reason|exit|with|\(|\[)[ _]?code:? ?|(?:err|error|errno|code|status)=|errno:? |\be(?:rr|rror)?-|: code:? )/iy;
const BEFORE_POSSIBLE_CODE = /(?<=(?:err|error|status|[,.;] code|reverted):? #?)/iy;
const BEFORE_REASON =
  /(?<=(?:panic|failed|error|revert|reverted|reason|reason string|message)"?[:=]? ?\(?)/iy;
const BEFORE_KEY = /(?<=[{,] ?)/y;
const WORD_FOLLOWS = / [a-z]/iy;
const AFTER_REASON = /^(?:$|[,.;)}])/;
const CODE_SHAPE = /^(?:-?\d{1,6}|0x[0-9a-f]{1,8})$/i;

// These are shortcuts for the commonest tokens, where nothing around them calls for the general rules.
const LABELLED = [BEFORE_ADDRESS, BEFORE_CODE, BEFORE_POSSIBLE_CODE].map(({ source }) => source).join('|');
const PLAIN_NUMBER = new RegExp(
  String.raw`(?<=[ (])(?=\d)(?!${LABELLED})\d{1,15}(?:\.\d+)?(?=[ ,;)]|$)`,
  'iy',
);
const PLAIN_ADDRESS = /(?<=[ (])(?:0x|(?!\d{16}))[0-9a-f]{16}(?=[ ,;)]|$)/y;

const FLOW_ADDRESS_DIGITS = 16;
const EVM_ADDRESS_DIGITS = 40;
const EVM_SELECTOR_DIGITS = 8;
const EVM_WORD_DIGITS = 64;
const SHORTEST_BARE_HEX = 8;

/** Replaces what differs between two failures with one cause. `text` is one line of bounded length. */
export function withPlaceholders(text: string, authored: boolean): string {
  return withoutValues(withoutQuotedValues(text, authored));
}

/** A list of placeholders of one kind counts as one, whatever its length. */
export function withListsAsOne(text: string): string {
  return text.replace(LIST, '$1');
}

function withoutQuotedValues(text: string, authored: boolean): string {
  if (!text.includes('"') && !(authored && (text.includes("'") || text.includes('“')))) return text;
  // Cadence's parser puts tokens, not values, in single quotes.
  return text.replace(authored ? ANY_QUOTED : DOUBLE_QUOTED, (quoted, offset: number) =>
    isQuotedValue(quoted, text, offset) ? '<string>' : quoted,
  );
}

const STRING_OR_COMMENT = /"(?:[^"\\]|\\.)*(?:"|\\?$)|\/\/.*/g;

/** Strips a source line of its comment and spaces. A transaction's line also loses its literals, which vary. */
export function sourceShape(source: string, inContract: boolean): string {
  const code = source.replace(STRING_OR_COMMENT, (token) => {
    if (token.startsWith('//')) return '';
    return inContract ? token : '<string>';
  });
  const shape = inContract ? code : withoutValues(code).replace(/\b(?:true|false)\b/g, '<bool>');
  return withListsAsOne(shape).replaceAll(' ', '');
}

function withoutValues(text: string): string {
  // A UUID of letters alone counts only beside something else that varies.
  if (text.includes('-') && !MAY_VARY.test(text)) return text;
  let result = '';
  let position = 0;
  for (let token = nextToken(text, 0); token !== null; token = nextToken(text, position)) {
    result += text.slice(position, token.start) + token.replacement;
    position = token.end;
  }
  return result + text.slice(position);
}

/** Skips to the first word that may hold a token, because trying `TOKEN` at every offset is slow. */
function nextToken(text: string, from: number): Token | null {
  let start = endOfMatch(TOKEN_HINT, text, from);
  if (start < 0) return null;
  while (start > from && text[start - 1] !== ' ' && text[start - 1] !== '(') start--;

  const numberEnd = endOfMatch(PLAIN_NUMBER, text, start);
  if (numberEnd >= 0) return { start, end: numberEnd, replacement: '<number>' };
  const addressEnd = endOfMatch(PLAIN_ADDRESS, text, start);
  if (addressEnd >= 0) return { start, end: addressEnd, replacement: '<address>' };
  const match = matchFrom(TOKEN, text, start);
  return match && { start: match.index, end: TOKEN.lastIndex, replacement: replacementFor(match, text) };
}

function replacementFor(match: RegExpExecArray, text: string): string {
  const [token, name, url, uuid, time] = match;
  if (name !== undefined) return token;
  if (url !== undefined) return '<url>';
  if (uuid !== undefined) return '<id>';
  if (time !== undefined) return '<time>';
  return isCode(token, text, match.index) ? token : placeholderFor(token, text, match.index);
}

/** Quotes also go round types, paths, the keys of JSON and the reason that a call gave. */
function isQuotedValue(quoted: string, text: string, offset: number): boolean {
  const after = text.charAt(offset + quoted.length);
  const isKey = after === ':' && matchesAt(BEFORE_KEY, text, offset);
  return !(
    isKey ||
    NAME.test(quoted) ||
    (matchesAt(BEFORE_REASON, text, offset) && AFTER_REASON.test(after))
  );
}

/** In `evm_error=306` the number is the cause; in `error: 5 tokens short` it is not. */
function isCode(token: string, text: string, offset: number): boolean {
  if (!CODE_SHAPE.test(token)) return false;
  if (matchesAt(BEFORE_CODE, text, offset)) return true;
  return (
    matchesAt(BEFORE_POSSIBLE_CODE, text, offset) && !matchesAt(WORD_FOLLOWS, text, offset + token.length)
  );
}

function placeholderFor(token: string, text: string, offset: number): string {
  const [, prefix, digits] = HEX.exec(token) ?? [];
  if (
    digits !== undefined &&
    digits.length <= FLOW_ADDRESS_DIGITS &&
    matchesAt(BEFORE_ADDRESS, text, offset)
  ) {
    return '<address>';
  }
  // Only a leading zero shows that a long run of decimal digits is hex.
  const padded = token.length >= FLOW_ADDRESS_DIGITS && digits !== undefined && token.startsWith('0');
  if (NUMBER.test(token) && !padded) return '<number>';
  if (digits !== undefined && (prefix !== undefined || digits.length >= SHORTEST_BARE_HEX)) {
    return hexPlaceholder(digits);
  }
  return token
    .replace(NUMBER_WITH_UNIT, '<number>$1')
    .replace(JOINED_NUMBER, '<number>')
    .replace(HEX_IN_WORD, '<id>')
    .replace(NUMBERED_NAME, '$1<id>');
}

function hexPlaceholder(digits: string): string {
  if (digits.length <= FLOW_ADDRESS_DIGITS || digits.length === EVM_ADDRESS_DIGITS) return '<address>';
  // EVM revert data: the selector names the error, and the words after it are its arguments.
  const isRevertData = digits.length % EVM_WORD_DIGITS === EVM_SELECTOR_DIGITS;
  return isRevertData ? `0x${digits.slice(0, EVM_SELECTOR_DIGITS).toLowerCase()}<hex>` : '<hex>';
}
