import * as kinds from '../value-types.js';

/** The settings of `repair`. */
export const REPAIR_OPTIONS = {
  into: {
    group: 'repair',
    kind: kinds.path('DIR'),
    help: 'A new or empty folder for the repaired store. The damaged one in --datadir is only read',
  },
  keepDoubted: {
    group: 'repair',
    kind: kinds.onOff,
    default: 'false',
    help: 'Also save whole blocks whose rewrite may be lost. Such a block may give its old answer',
  },
} as const;
