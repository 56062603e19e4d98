import { messageOf } from '../../base/errors.js';
import { createClient, TxErrorsError, type Client, type EntryPageBody } from '../../client/index.js';
import { joinGaps } from '../../model/schema/ranges.js';

const client = createClient({
  // The API is in the page's own folder, so that a proxy may serve both under a prefix.
  url: new URL('.', location.origin + location.pathname),
  urlLabel: 'this',
  timeoutMs: 45_000,
});

/** Rows show only what is derived from a message, and one message can have megabytes. */
export const NO_MESSAGES = { max_message_length: 0 };

/** Each search uses up a scan budget on the server. After this many, the reader decides whether to go on. */
const MAX_SEARCHES = 4;

type Page<List extends string> = Omit<EntryPageBody, 'errors'> & Record<List, unknown[]>;
export type PageSource<Body = EntryPageBody> = (page: { limit: number; cursor?: string }) => Promise<Body>;

/** Reads up to `limit` items of `list`, going on past short pages. The result may still be short, with a cursor. */
export async function fillPage<List extends 'errors' | 'groups', Body extends Page<List>>(
  list: List,
  source: PageSource<Body>,
  limit: number,
  cursor?: string,
): Promise<Body> {
  let page = await source({ limit, cursor });
  for (let requests = 1; page.next_cursor && page[list].length < limit; requests++) {
    if (list === 'errors' && requests === MAX_SEARCHES) break;
    const next = await source({ limit: limit - page[list].length, cursor: page.next_cursor });
    page = joinPages(list, page, next);
  }
  return page;
}

export function joinPages<List extends string, Body extends Page<List>>(
  list: List,
  first: Body,
  next: Body,
): Body {
  const incomplete = joinGaps(first.incomplete, next.incomplete);
  return { ...next, [list]: [...first[list], ...next[list]], incomplete };
}

export const api: Client = {
  ...client,
  search: (query) => client.search({ ...NO_MESSAGES, ...query }),
  // Long samples end a page of groups early, even when their texts are left out.
  groups: ({ limit = 1, ...query } = {}) =>
    fillPage('groups', (page) => client.groups({ ...NO_MESSAGES, ...query, ...page }), Number(limit)),
};

export function toError(thrown: unknown): TxErrorsError {
  return thrown instanceof TxErrorsError ? thrown : new TxErrorsError('internal', messageOf(thrown));
}

/** An id without a known height only may be among what was removed, and that does not count. */
export const isRemoved = ({ cause, uncertain }: TxErrorsError): boolean => cause === 'removed' && !uncertain;
