export const PAGE_LIMIT = { default: 50, max: 1000 };

const RANGE = {
  start_height: 'The lowest height, or -N for N below the highest stored one',
  end_height: 'The highest height, included',
  start_time: 'The earliest block time: RFC 3339, a date, or a duration before now such as -24h',
  end_time: 'The latest block time, included',
};

/** Groups and counts take these criteria too, because the index keeps totals for them. */
const SUMMABLE = {
  error_code: 'The first code of the message',
  contract: 'Any contract in the trace, as A.<address>.<Name>; or an address, for all its contracts',
  account: 'A payer, proposer or authorizer. Needs --index-accounts',
  group_id: 'One group',
};

export const CRITERIA_PARAMETERS = {
  ...SUMMABLE,
  transaction_id: 'Up to 100 transaction ids, joined by commas or repeated',
  q: 'A part of the message, in any letter case',
};

export const FILTER_PARAMETERS = { ...RANGE, ...CRITERIA_PARAMETERS };

export const PAGE_PARAMETERS = {
  limit: `${PAGE_LIMIT.default} unless given; at most ${PAGE_LIMIT.max}`,
  cursor: 'The `next_cursor` of the page before, with the same filters',
};

const LIST_PARAMETERS = {
  ...PAGE_PARAMETERS,
  max_message_length:
    'For lists: cut each longer `error_message` to this many characters, and mark it `message_cut`',
};

export const SEARCH_PARAMETERS = {
  ...FILTER_PARAMETERS,
  order: '`desc`, newest first, or `asc`',
  ...LIST_PARAMETERS,
};

export const GROUPS_PARAMETERS = {
  ...RANGE,
  ...SUMMABLE,
  order: '`count`, `first_seen` or `last_seen`; the largest or newest comes first',
  ...LIST_PARAMETERS,
};

export const COUNTS_PARAMETERS = {
  ...RANGE,
  ...SUMMABLE,
  interval: '`1m`, `1h` or `1d`, in UTC; `1h` unless given',
};

/** A route's query, each value as it would be typed. */
export type Arguments<Described> = { readonly [Name in keyof Described]?: string | number };

export type PageArguments = { readonly limit?: number | string; readonly cursor?: string };
export type FilterArguments = Arguments<typeof FILTER_PARAMETERS>;
export type SearchArguments = Arguments<typeof SEARCH_PARAMETERS>;
export type GroupsArguments = Arguments<typeof GROUPS_PARAMETERS>;
export type CountsArguments = Arguments<typeof COUNTS_PARAMETERS>;
