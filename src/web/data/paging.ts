import type { EntryPageBody } from '../../model/schema/bodies.js';

export type PageSource = (page: { limit: number; cursor: string | undefined }) => Promise<EntryPageBody>;

/** Each request spends a scan budget of the server's. After this many, the reader decides whether to go on. */
const MAX_REQUESTS = 4;

/** Reads up to `limit` entries, going on past short pages. The result may still be short and carry a cursor. */
export async function readEntries(
  source: PageSource,
  limit: number,
  cursor?: string,
): Promise<EntryPageBody> {
  let page = await source({ limit, cursor });
  for (let requests = 1; requests < MAX_REQUESTS; requests++) {
    if (page.next_cursor === null || page.errors.length >= limit) break;
    page = joinPages(page, await source({ limit: limit - page.errors.length, cursor: page.next_cursor }));
  }
  return page;
}

export function joinPages(first: EntryPageBody, next: EntryPageBody): EntryPageBody {
  return {
    errors: [...first.errors, ...next.errors],
    next_cursor: next.next_cursor,
    incomplete: [...first.incomplete, ...next.incomplete],
  };
}
