import { invalidArgument } from '../../base/errors.js';
import { ambiguityIn, parseDuration, parseSize } from '../../base/quantities.js';
import { quote } from '../../base/text.js';
import * as kinds from '../value-types.js';

/** A store takes about this much with nothing in it. */
const MIN_STORE_BYTES = 64 * 1024;

function checkUnambiguous(text: string, name: string): void {
  const doubt = ambiguityIn(text);
  if (doubt) throw invalidArgument(`${name} is ${quote(text)}, ${doubt}`);
}

/** In milliseconds. A bare number has no unit, even from a program: a slip here would remove everything. */
const age: kinds.ValueType<number> = {
  placeholder: 'DURATION',
  parse(text, name) {
    const ms = parseDuration(text, name);
    checkUnambiguous(text, name);
    if (ms > 0) return ms;
    throw invalidArgument(
      `${name} is 0, which would remove every block; leave it out for no limit, or give --retain-blocks 0 to keep only what is protected`,
    );
  },
};

const storeSize: kinds.ValueType<number, kinds.NumberInput> = {
  placeholder: 'SIZE',
  parse(text, name) {
    const bytes = parseSize(text, name);
    checkUnambiguous(text, name);
    if (bytes >= MIN_STORE_BYTES) return bytes;
    throw invalidArgument(`${name} must be 64KiB or more, with a unit as in 20GB, but is ${quote(text)}`);
  },
};

/** The limits and rules of `serve`. */
export const RETENTION_OPTIONS = {
  retainBlocks: {
    group: 'retention',
    kind: kinds.wholeNumber(0, Number.MAX_SAFE_INTEGER),
    help: 'Keep only the newest N blocks. 0 keeps only what rules and pins protect',
  },
  retainDuration: {
    group: 'retention',
    kind: age,
    help: 'Keep only the blocks of this much time, such as 30d',
  },
  retainPerAccount: {
    group: 'retention',
    kind: kinds.wholeNumber(1, Number.MAX_SAFE_INTEGER),
    help: 'Keep only the newest N failures of each account. Needs --index-accounts',
  },
  maxDbSize: {
    group: 'retention',
    kind: storeSize,
    help: 'Remove the oldest blocks when the store outgrows this, such as 20GB',
  },
  keepRules: {
    group: 'retention',
    kind: { ...kinds.path('FILE'), protectsData: true },
    help: 'Protect entries from the limits: YAML or JSON with rules: [{name, filters, filter_op, retain, expires}]. The store remembers them until another file is given',
  },
  confirmRemoval: {
    group: 'retention',
    kind: kinds.onOff,
    default: 'false',
    isForOneRun: true,
    help: 'Let a start go on whose new limits or rules remove over a tenth of the stored messages. Only on the command line',
  },
} as const;
