// Control characters other than tab and newline, and the marks that reorder or break a line.
const UNSAFE_IN_TERMINAL = /[^\P{Cc}\t\n]|[\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Escapes, as in `\u001b`, every character that a terminal would obey. Valid JSON stays valid and equal. */
export function printable(text: string): string {
  return text.replace(UNSAFE_IN_TERMINAL, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Makes one short, printable line of untrusted text, for logs and status details. */
export function oneLine(text: string, maxLength = 300): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}...` : text;
  return printable(cut.toWellFormed().replace(/\s+/g, ' ').trim());
}

/** Formats a user's value for an error message: quoted, shortened, and without anything that looks like a secret. */
export function quote(value: unknown): string {
  if (typeof value !== 'string') return oneLine(describe(value), 100);
  const text = withoutSecrets(value);
  return printable(JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}...` : text));
}

/** Words in kebab-case, snake_case, camelCase or UPPER_SNAKE_CASE, which keys, tokens and URLs hardly ever are. */
const NAME_SHAPES = [
  /^[-_]*(?:[a-z]{1,13}|[a-z]\d)(?:[-_.](?:[a-z]{1,13}|[a-z]\d)){0,7}_*$/,
  /^-*[a-zA-Z][a-z]{2,12}(?:[A-Z][a-z]{2,12}|Ids?|Ms){0,7}$/,
  /^[A-Z]{1,13}(?:_(?:[A-Z]{1,13}|[A-Z]\d)){1,9}$/,
];

export const WITHHELD = '(not repeated here, as it may be a secret)';

/**
 * Quotes an unknown name if it looks like one, because a secret may stand in its place. It is cut at a separator,
 * because it may include its value, as in `admin-token:secret`.
 */
export function quoteName(text: string): string {
  const [, name = '', separator = '', rest] = /^\s*([^\s:=]*)([\s:=]?)(.*)$/s.exec(text) ?? [];
  if (name !== '' && !NAME_SHAPES.some((shape) => shape.test(name))) return WITHHELD;
  return quote(rest ? `${name}${separator}...` : text);
}

/** Matches what follows a URL's host. A port marks a URL that has no scheme. */
const AFTER_HOST = /((?::\/\/[^/?#]*|^(?:[\w.-]+|\[[\da-f:.]+\]):\d+)[/?#]).+/is;

/** Any value may be a URL or a webhook's secret that was given to the wrong setting. */
function withoutSecrets(value: string): string {
  const text = withoutLogin(value.replace(/(postgres(?:ql)?:|whsec_).*/is, '$1...'));
  // The path of a webhook is a secret, while the path of a bucket or a file is only a name.
  const end = /^(s3|file):/i.test(text) ? /([?#]).+/s : AFTER_HOST;
  return text.replace(end, '$1...');
}

function withoutLogin(text: string): string {
  const [colon, at] = [text.indexOf(':'), text.lastIndexOf('@')];
  if (colon < 0 || at < colon) return text;
  const kept = text.startsWith('://', colon) ? colon + '://'.length : colon + 1;
  return `${text.slice(0, kept)}...${text.slice(at)}`;
}

function describe(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** The number of the line in which `offset` lies, counted from 1. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n?|\n/).length;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
