import { MAX_SAMPLE } from '../../model/schema/jobs.js';
import * as kinds from '../value-types.js';

/** The settings of `backfill` and `verify`. */
export const JOB_OPTIONS = {
  dryRun: {
    group: 'backfill',
    kind: kinds.onOff,
    default: 'false',
    help: 'Say what would be fetched, and change nothing',
  },
  rewrite: {
    group: 'backfill',
    kind: kinds.onOff,
    default: 'false',
    help: 'Fetch complete blocks too, and replace them. A block that cannot be fetched whole stays as it is',
  },

  sample: {
    group: 'verify',
    kind: kinds.wholeNumber(0, MAX_SAMPLE),
    help: 'Also fetch N random blocks afresh, and compare them',
  },
  shutdown: {
    group: 'verify',
    kind: kinds.onOff,
    default: 'false',
    help: 'May the Execution nodes go? Demands the whole spork, cross-checks it, and lists what it cannot prove',
  },
  record: {
    group: 'verify',
    kind: kinds.onOff,
    default: 'false',
    help: 'With --shutdown or --cross-check, mark the blocks that agree as cross-checked, so that the next run skips them',
  },
} as const;
