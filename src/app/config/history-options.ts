import { FILTER_PARAMETERS, PAGE_PARAMETERS } from '../../schema/parameters.js';
import { alertFilter, parameter, secretUrl, webhookKey } from './history-kinds.js';
import * as kinds from './kinds.js';

/** The settings of alerts, `search` and `groups`. They are part of `OPTIONS`. */
export const HISTORY_OPTIONS = {
  webhookUrl: {
    group: 'alerts',
    kind: secretUrl,
    help: 'Post here when a block that is sealed after the start brings a new kind of failure',
  },
  webhookSecret: {
    group: 'alerts',
    kind: webhookKey,
    help: 'Sign the posts as Standard Webhooks are: whsec_ and base64, or any other text as the key itself',
  },
  webhookFilter: {
    group: 'alerts',
    kind: alertFilter,
    help: 'Post only what this search finds, as in contract=0x1654653399040a61&error_code=1101; or the filters of a stream, as JSON',
  },

  startTime: { group: 'filter', kind: parameter('TIME'), help: FILTER_PARAMETERS.start_time },
  endTime: { group: 'filter', kind: parameter('TIME'), help: FILTER_PARAMETERS.end_time },
  errorCode: { group: 'filter', kind: parameter('N'), help: FILTER_PARAMETERS.error_code },
  contract: { group: 'filter', kind: parameter('CONTRACT'), help: FILTER_PARAMETERS.contract },
  account: { group: 'filter', kind: parameter('ADDRESS'), help: FILTER_PARAMETERS.account },
  groupId: { group: 'filter', kind: parameter('ID'), help: FILTER_PARAMETERS.group_id },

  q: { group: 'search', kind: parameter('TEXT'), help: FILTER_PARAMETERS.q },
  transactionId: { group: 'search', kind: parameter('ID,...', true), help: FILTER_PARAMETERS.transaction_id },

  order: {
    group: 'listing',
    kind: parameter('ORDER'),
    help: 'For search, desc (the default) or asc. For groups, count (the default), first_seen or last_seen',
  },
  limit: { group: 'listing', kind: parameter('N'), help: `How many to print: ${PAGE_PARAMETERS.limit}` },
  cursor: {
    group: 'resuming',
    kind: parameter('CURSOR'),
    help: 'Go on where a run with the same filters ended',
  },
  all: { group: 'listing', kind: kinds.onOff, default: 'false', help: 'Print every page' },
  csv: {
    group: 'listing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Print CSV that a spreadsheet opens as text',
  },
} as const;
