import type { Route } from '../state/route.js';

/** One thing that the text in the box may mean. */
export interface Reading {
  readonly label: string;
  readonly value: string;
  readonly route: Route;
}

const ID = /^(?:0x)?([\da-f]{64})$/i;
const CONTRACT = /^(?:A\.)?(?:0x)?([\da-f]{16})\.([a-z_]\w*)(?:\.[\w.]+)?$/i;
const ADDRESS = /^(?:0x([\da-f]{1,16})|([\da-f]{16}))$/i;
const NUMBER = /^#?(\d{1,15}|\d{1,3}(?:,\d{3}){1,4})$/;
const QUOTED = /^"(.+)"$/s;
const LINK = /^https?:\/\/\S+$/i;
const ID_IN_LINK = /[/=](?:0x)?([\da-f]{64})(?!\w)/i;
const PART_OF_ID = /^(?:0x)?(?:[\da-f]{17,63}|[\da-f]{4,}(?:…|\.{3})[\da-f]*)$/i;

/** What stands for a value in a group's title. */
export const TITLE_VARIABLE = /(<[a-z]{1,12}>)/;
/** Stands for a line break in the box, which holds one line. */
const BREAK = '⏎';
/** Where a copy may differ from the message that it came from. */
const LOOSE_JOINT = /<[a-z]{1,12}>|[\n\t…]/;
const PIECES = { most: 2, shortest: 4 };

export const onOneLine = (text: string): string => text.replace(/\r\n?|\n/g, BREAK);
export const looksLikePartOfId = (text: string): boolean => PART_OF_ID.test(text);

/** What to put in the box so that it is read as this text again. */
export function inputFor(q: string): string {
  return onOneLine(readingsOf(q)[0]?.route.q === q ? q : `"${q}"`);
}

/** The likeliest comes first. Anything can be text, and what stands in double quotes is that first of all. */
export function readingsOf(input: string): Reading[] {
  const text = input.replaceAll(BREAK, '\n').trim();
  if (text === '') return [];
  const quoted = QUOTED.exec(text)?.[1];
  if (quoted !== undefined) return [textReading(quoted), ...(ID.test(quoted) ? exactReadings(quoted) : [])];
  const id = LINK.test(text) ? ID_IN_LINK.exec(text)?.[1] : undefined;
  return [...exactReadings(id ?? text), textReading(text), ...longestPieces(text).map(textReading)];
}

function textReading(q: string): Reading {
  return { label: 'Messages containing', value: onOneLine(q), route: { q } };
}

function longestPieces(text: string): string[] {
  const pieces = new Set(text.split(LOOSE_JOINT).map((piece) => piece.trim()));
  return [...pieces]
    .filter((piece) => piece !== text && piece.length >= PIECES.shortest)
    .sort((a, b) => b.length - a.length)
    .slice(0, PIECES.most);
}

function exactReadings(text: string): Reading[] {
  const tx = ID.exec(text)?.[1]?.toLowerCase();
  if (tx) return [{ label: 'Transaction or block', value: tx, route: { tx } }];

  const [, owner, name] = CONTRACT.exec(text) ?? [];
  if (owner && name) {
    const contract = `A.${owner.toLowerCase()}.${name}`;
    return [{ label: 'Contract', value: contract, route: { contract } }];
  }

  const [, prefixed, bare] = ADDRESS.exec(text) ?? [];
  const digits = (prefixed ?? bare)?.toLowerCase().padStart(16, '0');
  if (digits) {
    const address = `0x${digits}`;
    return [
      { label: 'Contracts at', value: address, route: { contract: address } },
      { label: 'Sent by account', value: address, route: { account: address } },
      ...(bare ? [{ label: 'Group', value: digits, route: { group_id: digits } }] : []),
    ];
  }

  const number = NUMBER.exec(text)?.[1]?.replaceAll(',', '');
  if (number === undefined) return [];
  return [
    { label: 'Block at height', value: number, route: { block: number } },
    ...(number.length === 4 ? [{ label: 'Error code', value: number, route: { error_code: number } }] : []),
  ];
}
