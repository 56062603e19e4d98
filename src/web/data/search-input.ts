import { tryParseAddress, tryParseId } from '../../model/ids.js';
import { tryParsePastedHeight, tryParsePastedId } from '../../model/pasted.js';
import { filtersOf, hasFilters, type Route } from '../state/route.js';
import { api } from './api.js';

/** One thing that the text in the search box may mean. */
export interface Suggestion {
  readonly label: string;
  readonly value: string;
  readonly route: Route;
}

const CONTRACT = /^(?:A\.)?(?:0x)?([\da-f]{16})\.([a-z_]\w*)(?:\.[\w.]+)?$/i;
const QUOTED = /^"(.+)"$/s;
const PART_OF_ID = /^(?:0x)?(?:[\da-f]{17,63}|[\da-f]{4,}(?:…|\.{3})[\da-f]*)$/i;

/** This matches what stands for a value in a group's title, such as `<number>`. */
export const TITLE_VARIABLE = /(<[a-z]{1,12}>)/;
/** This stands for a line break in the box, which holds only one line. */
const BREAK = '⏎';
/** A pasted text may differ from the stored message at these points, so the pieces between are tried too. */
const VARIABLE_PART = /<[a-z]{1,12}>|[\n\t…]/;
const PIECES = { most: 2, shortest: 4 };

export const onOneLine = (text: string): string => text.replace(/\r\n?|\n/g, BREAK);
export const looksLikePartOfId = (text: string): boolean => PART_OF_ID.test(text);

/** Gives the input that searches for this text again. */
export function inputFor(q: string): string {
  return onOneLine(suggestionsFor(q)[0]?.route.q === q ? q : `"${q}"`);
}

/** The most likely meaning comes first. Any input may be text to search for, and a quoted one is that first. */
export function suggestionsFor(input: string): Suggestion[] {
  const text = input.replaceAll(BREAK, '\n').trim();
  if (text === '') return [];
  const quoted = QUOTED.exec(text)?.[1];
  if (quoted !== undefined)
    return [textSuggestion(quoted), ...(tryParseId(quoted) ? exactSuggestions(quoted) : [])];
  return [...exactSuggestions(text), textSuggestion(text), ...longestPieces(text).map(textSuggestion)];
}

function textSuggestion(q: string): Suggestion {
  return { label: 'Messages containing', value: onOneLine(q), route: { q } };
}

function longestPieces(text: string): string[] {
  const pieces = new Set(text.split(VARIABLE_PART).map((piece) => piece.trim()));
  return [...pieces]
    .filter((piece) => piece !== text && piece.length >= PIECES.shortest)
    .sort((a, b) => b.length - a.length)
    .slice(0, PIECES.most);
}

function exactSuggestions(text: string): Suggestion[] {
  const tx = tryParsePastedId(text);
  if (tx) return [{ label: 'Transaction or block', value: tx, route: { tx } }];

  const [, owner, name] = CONTRACT.exec(text) ?? [];
  if (owner && name) {
    const contract = `A.${owner.toLowerCase()}.${name}`;
    return [{ label: 'Contract', value: contract, route: { contract } }];
  }

  const digits = tryParseAddress(text);
  if (digits) {
    const address = `0x${digits}`;
    return [
      { label: 'Contracts at', value: address, route: { contract: address } },
      { label: 'Sent by account', value: address, route: { account: address } },
      ...(digits === text.toLowerCase()
        ? [{ label: 'Group', value: digits, route: { group_id: digits } }]
        : []),
    ];
  }

  const number = tryParsePastedHeight(text)?.toString();
  if (number === undefined) return [];
  return [
    { label: 'Block at height', value: number, route: { block: number } },
    ...(number.length === 4 ? [{ label: 'Error code', value: number, route: { error_code: number } }] : []),
  ];
}

/** This is as many groups as the page ever lists. */
const TITLES_TRIED = 100;

async function hasMatch(route: Route): Promise<boolean> {
  const page = await api.search({ ...filtersOf(route), transaction_id: route.tx, limit: 1 });
  return page.errors.length > 0;
}

async function groupTitled(title: string | undefined): Promise<Route | undefined> {
  if (title === undefined || !TITLE_VARIABLE.test(title)) return undefined;
  const { groups } = await api.groups({ limit: TITLES_TRIED });
  const [group, twin] = groups.filter((candidate) => candidate.title === title);
  return group && !twin ? { group_id: group.group_id } : undefined;
}

/** Picks the first suggestion that finds something, so that a wrong guess does not look like "no failures". */
export async function bestRoute(first: Suggestion, others: readonly Suggestion[]): Promise<Route> {
  if (!hasFilters(first.route) || others.length === 0) return first.route;
  // A suggestion whose request fails is skipped. The view of the first one will say what is wrong.
  const group = await groupTitled(first.route.q).catch(() => undefined);
  if (group) return group;
  for (const { route } of [first, ...others]) {
    if (await hasMatch(route).catch(() => false)) return route;
  }
  return first.route;
}
