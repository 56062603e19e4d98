import { FILTER_PARAMETERS, PAGE_PARAMETERS } from '../../model/schema/parameters.js';
import * as kinds from '../value-types.js';

/** The settings of `search` and `groups`. */
export const SEARCH_OPTIONS = {
  startTime: { group: 'filter', kind: kinds.parameter('TIME'), help: FILTER_PARAMETERS.start_time },
  endTime: { group: 'filter', kind: kinds.parameter('TIME'), help: FILTER_PARAMETERS.end_time },
  errorCode: { group: 'filter', kind: kinds.parameter('N'), help: FILTER_PARAMETERS.error_code },
  contract: { group: 'filter', kind: kinds.parameter('CONTRACT'), help: FILTER_PARAMETERS.contract },
  account: { group: 'filter', kind: kinds.parameter('ADDRESS'), help: FILTER_PARAMETERS.account },
  groupId: { group: 'filter', kind: kinds.parameter('ID'), help: FILTER_PARAMETERS.group_id },

  q: { group: 'search', kind: kinds.parameter('TEXT'), help: FILTER_PARAMETERS.q },
  transactionId: {
    group: 'search',
    kind: kinds.parameter('ID,...', true),
    help: FILTER_PARAMETERS.transaction_id,
  },

  order: {
    group: 'listing',
    kind: kinds.parameter('ORDER'),
    help: 'For search, desc (the default) or asc. For groups, count (the default), first_seen or last_seen',
  },
  limit: {
    group: 'listing',
    kind: kinds.parameter('N'),
    help: `How many to print: ${PAGE_PARAMETERS.limit}`,
  },
  cursor: {
    group: 'resuming',
    kind: kinds.parameter('CURSOR'),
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
