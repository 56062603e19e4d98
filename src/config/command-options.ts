import { MAX_SAMPLE } from '../model/schema/jobs.js';
import { FILTER_PARAMETERS, PAGE_PARAMETERS } from '../model/schema/parameters.js';
import * as special from './special-types.js';
import * as types from './value-types.js';

/** The options that only commands other than `serve` take, by group. */
export const COMMAND_OPTIONS = {
  backfill: {
    dryRun: types.toggle('Say what would be fetched, and change nothing'),
    rewrite: types.toggle(
      'Fetch complete blocks too, and replace them. A block that cannot be fetched whole stays as it is',
    ),
  },

  verify: {
    sample: {
      type: types.wholeNumber(0, MAX_SAMPLE),
      help: 'Also fetch N random blocks afresh, and compare them',
    },
    shutdown: types.toggle(
      'May the Execution nodes go? Demands the whole spork, cross-checks it, and lists what it cannot prove',
    ),
    record: types.toggle(
      'With --shutdown or --cross-check, mark the blocks that agree as cross-checked, so that the next run skips them',
    ),
  },

  export: {
    to: {
      type: special.archiveLocation,
      help: 'Where the archive goes: a folder, file:///folder or s3://bucket/prefix. What is there stays',
    },
  },

  import: {
    from: {
      type: special.archiveLocation,
      help: 'A folder, file:///folder or s3://bucket/prefix. Every archive in it and below it is merged',
    },
  },

  repair: {
    into: {
      type: types.path('DIR'),
      help: 'A new or empty folder for the repaired store. The damaged one in --datadir is only read',
    },
    keepDoubted: types.toggle(
      'Also save whole blocks whose rewrite may be lost. Such a block may give its old answer',
    ),
  },

  s3: {
    s3Endpoint: {
      type: types.httpUrl,
      help: "An S3 server other than AWS. Unless given, that of AWS's own settings, such as AWS_ENDPOINT_URL",
    },
    s3VirtualHost: types.toggle('Put the bucket in the host name of --s3-endpoint, and not in its path'),
    s3Region: {
      type: special.region,
      help: "The bucket's region. Unless given, that of AWS's own settings, such as AWS_REGION, or us-east-1",
    },
    s3Timeout: {
      type: types.duration(1),
      default: '10s',
      help: 'How long the S3 server may stay silent before a request is tried again',
    },
  },

  get: {
    block: { type: types.blockRef, help: 'The block, in place of the argument' },
    tx: {
      type: types.id,
      help: 'The transaction within the block. Without a block, every failure of that id',
    },
    index: { type: types.index, help: "The transaction's position in the block, from 0" },
  },

  status: {
    check: types.toggle('Exit 1 if any height is missing or a placeholder, or the server is not ready'),
  },

  search: {
    q: { type: { ...types.parameter('TEXT'), isFreeText: true }, help: FILTER_PARAMETERS.q },
    transactionId: {
      type: types.parameter('ID,...', true),
      help: FILTER_PARAMETERS.transaction_id,
    },
  },

  filter: {
    startTime: { type: types.parameter('TIME'), help: FILTER_PARAMETERS.start_time },
    endTime: { type: types.parameter('TIME'), help: FILTER_PARAMETERS.end_time },
    errorCode: { type: types.parameter('N'), help: FILTER_PARAMETERS.error_code },
    contract: { type: types.parameter('CONTRACT'), help: FILTER_PARAMETERS.contract },
    account: { type: types.parameter('ADDRESS'), help: FILTER_PARAMETERS.account },
    groupId: { type: types.parameter('ID'), help: FILTER_PARAMETERS.group_id },
  },

  listing: {
    order: {
      type: types.parameter('ORDER'),
      help: 'For search, desc (the default) or asc. For groups, count (the default), first_seen or last_seen',
    },
    limit: {
      type: types.parameter('N'),
      help: `How many to print: ${PAGE_PARAMETERS.limit}`,
    },
    all: types.toggle('Print every page'),
    csv: types.toggle('Print CSV that a spreadsheet opens as text'),
  },

  tail: {
    subject: {
      type: types.oneOf('SUBJECT', ['errors', 'blocks']),
      default: 'errors',
      help: "errors, or blocks for each change of a block's state",
    },
    startFrom: {
      type: types.parameter('BOUND'),
      help: 'A height, -N for N below the head, a time, or a duration before now such as -24h. 0, the default, is the head',
    },
    readUntil: {
      type: types.parameter('BOUND'),
      help: 'The last block, in the same forms. 0, the default, is no end',
    },
    ignoreLive: types.toggle('End at the present head'),
    skipPruned: types.toggle('Where pruning overtakes the stream, note a gap and go on, in place of failing'),
    filter: {
      type: special.streamFilters,
      help: 'As in "error_code eq 1101", with eq, ne, gt, lt, gte, lte, contains, starts_with or ends_with; or as JSON. For several, repeat it or give a JSON list',
    },
    filterOp: {
      type: types.oneOf('and|or', ['and', 'or']),
      default: 'and',
      help: 'Whether all filters must hold, or one. Flags such as --error-code count as filters',
    },
  },

  resuming: {
    cursor: {
      type: types.parameter('CURSOR'),
      help: 'Go on where a run with the same filters ended',
    },
  },

  client: {
    server: {
      type: types.httpUrl,
      help: "Use a running server in place of a store: its REST address, or for backfill, verify, export and import its admin address. Unless given, the store's own server is looked for at the rest-addr and admin-addr of --config",
    },
    json: types.toggle('Print the REST body; for tail, one frame on each line'),
  },

  demo: {
    messages: {
      type: types.path('FILE'),
      help: 'Make transactions fail with these texts: JSON Lines, each with a "message" field',
    },
    stopAfter: {
      type: types.duration(0),
      help: 'Exit this long after the tour, instead of waiting for Ctrl-C',
    },
  },
} as const;
