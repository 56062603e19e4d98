import { TxErrorsError } from '../../src/base/errors.js';

export const BLOCK = 'b1'.repeat(32);
export const TX = 'a1'.repeat(32);
export const TEXT = '[Error Code: 1101] panic: <sold out> 🎟\n';

/** Knows the entries of each block in `blocks`. Setting `gate` to a promise holds its answers back. */
export function fakeLookup(blocks = { [BLOCK]: [{ transactionId: TX, index: 0, errorMessage: TEXT }] }) {
  const lookup = {
    asked: [],
    gate: undefined,
    async block(ref) {
      lookup.asked.push(ref);
      await lookup.gate;
      if (!blocks[ref]) throw new TxErrorsError('unknown_block', 'no such block');
      return { errors: blocks[ref] };
    },
    async entry(ref, transaction) {
      const { errors } = await lookup.block(ref);
      const entry = errors.findLast(({ transactionId, index }) =>
        [transactionId, index].includes(transaction),
      );
      if (!entry) throw new TxErrorsError('not_failed', 'no such failure');
      return entry;
    },
    /** Holds answers back until the result is called. */
    hold() {
      let release;
      lookup.gate = new Promise((resolve) => (release = resolve));
      return release;
    },
  };
  return lookup;
}

export const NEVER = new Promise(() => undefined);
