// Control characters other than tab and newline, and the marks that reorder or break a line.
const UNSAFE_IN_TERMINAL = /[^\P{Cc}\t\n]|[\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** Spells out, as `\u001b`, whatever a terminal would obey. Valid JSON stays valid and equal. */
export function printable(text: string): string {
  return text.replace(UNSAFE_IN_TERMINAL, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A stranger's text as one short, harmless line, for logs and status details. */
export function oneLine(text: string, maxLength = 300): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength)}...` : text;
  return printable(cut.toWellFormed().replace(/\s+/g, ' ').trim());
}

/** A value that the user gave, as it appears in an error message. */
export function quote(value: unknown): string {
  if (typeof value !== 'string')
    return oneLine(typeof value === 'object' ? kindOf(value) : describe(value), 100);
  const text = withoutSecrets(value);
  return printable(JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}...` : text));
}

/** A name that is not known. It may have run together with its value, as in `admin-token:secret`. */
export function quoteName(name: string): string {
  return quote(name.replace(/(?<=[\s:=]).+/s, '...'));
}

/** The scheme may be left out where a port shows that it is a URL. */
const AFTER_HOST = /((?::\/\/[^/?#]*|^(?:[\w.-]+|\[[\da-f:.]+\]):\d+)[/?#]).+/is;

/** A URL or a webhook's secret may have been given in the wrong place, or mistyped. */
function withoutSecrets(value: string): string {
  const text = withoutLogin(value.replace(/(postgres(?:ql)?:|whsec_).*/is, '$1...'));
  // A webhook's secret is its path. That of a bucket or a file is a name.
  const end = /^(s3|file):/i.test(text) ? /([?#]).+/s : AFTER_HOST;
  return text.replace(end, '$1...');
}

function withoutLogin(text: string): string {
  const [colon, at] = [text.indexOf(':'), text.lastIndexOf('@')];
  if (colon < 0 || at < colon) return text;
  const kept = text.startsWith('://', colon) ? colon + '://'.length : colon + 1;
  return `${text.slice(0, kept)}...${text.slice(at)}`;
}

function kindOf(value: object | null): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'a list' : 'an object';
}

function describe(value: unknown): string {
  return typeof value === 'function' ? 'a function' : String(value);
}

/** The number of the line in which `offset` lies, counted from 1. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n?|\n/).length;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
