import type { GapBody } from '../model/schema/bodies.js';
import { joinGaps } from '../model/schema/ranges.js';
import { IncompleteError } from './errors.js';
import type { RequestOptions } from './http.js';

interface AnyPage {
  readonly next_cursor: string | null;
  readonly incomplete: GapBody[];
}

export interface PagingOptions extends RequestOptions {
  /**
   * Gets all the heights that could not be seen so far, before the items of each page that adds some.
   * Without it, a loop over the items throws an `IncompleteError` after the last one.
   */
  readonly onIncomplete?: (incomplete: GapBody[]) => void;
}

/** Every item of a listing. Each loop asks afresh, one page at a time. */
export interface Listing<Item, Page> extends AsyncIterable<Item> {
  /** The REST bodies. A page's `incomplete` includes that of the pages before it. */
  pages(): AsyncIterable<Page>;
}

export function listing<List extends string, Item, Page extends AnyPage & Record<List, Item[]>>(
  list: List,
  fetchPage: (cursor: { cursor?: string }) => Promise<Page>,
  { onIncomplete, signal }: PagingOptions = {},
): Listing<Item, Page> {
  async function* pages(): AsyncGenerator<Page> {
    let incomplete: GapBody[] = [];
    let cursor: string | null = null;
    // A scan has a budget, so even an empty page may not be the last.
    do {
      const page: Page = await fetchPage(cursor === null ? {} : { cursor });
      // Heights that an earlier page could not see may be filled by now, but were not searched.
      const joined = joinGaps(incomplete, page.incomplete);
      if (JSON.stringify(joined) !== JSON.stringify(incomplete)) onIncomplete?.(joined);
      incomplete = joined;
      cursor = page.next_cursor;
      yield { ...page, incomplete };
    } while (cursor);
  }

  async function* items(): AsyncGenerator<Item> {
    let incomplete: GapBody[] = [];
    for await (const page of pages()) {
      incomplete = page.incomplete;
      for (const item of page[list]) {
        signal?.throwIfAborted();
        yield item;
      }
    }
    if (incomplete.length > 0 && !onIncomplete) throw new IncompleteError(incomplete);
  }

  return { pages, [Symbol.asyncIterator]: items };
}
