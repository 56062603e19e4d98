import { messageOf } from '../../base/errors.js';
import { createClient, TxErrorsError, type Client } from '../../client/index.js';

const client = createClient({
  // The page's own folder, so that a proxy may serve all this under a prefix.
  url: new URL('.', location.origin + location.pathname),
  urlLabel: 'this',
  timeoutMs: 45_000,
});

/** Rows show only what is derived from a message, and one message can be megabytes. */
export const NO_MESSAGES = { max_message_length: 0 };

export const api: Client = {
  ...client,
  search: (query, options) => client.search({ ...NO_MESSAGES, ...query }, options),
  // Long samples end a page early, also when they are left out of it.
  async groups(query = {}, options) {
    let page = await client.groups({ ...NO_MESSAGES, ...query }, options);
    while (page.next_cursor && page.groups.length < Number(query.limit)) {
      const rest = { limit: Number(query.limit) - page.groups.length, cursor: page.next_cursor };
      const next = await client.groups({ ...NO_MESSAGES, ...query, ...rest }, options);
      page = { ...next, groups: [...page.groups, ...next.groups] };
    }
    return page;
  },
};

export function asRefusal(error: unknown): TxErrorsError {
  return error instanceof TxErrorsError ? error : new TxErrorsError('internal', messageOf(error));
}
