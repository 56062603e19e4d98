import { errorName } from '../../analysis/index.js';
import { MAX_SUMMARY_LENGTH, singleLine } from '../../analysis/text.js';
import { MAX_INDEX } from '../ids.js';
import type { Fields } from '../schema/stream.js';
import type { Scalar } from './field-kinds.js';

/** The values that a field of an entry can have, as they are sent. */
export interface FieldValues {
  /** For people. */
  readonly description: string;
  readonly has: (text: string, ignoresCase: boolean) => boolean;
  /** The lowest and the highest are among them. */
  readonly examples: readonly Scalar[];
  readonly isNullable?: true;
  /** An entry can have several. */
  readonly isList?: true;
}

/** The time of the genesis block of every Flow chain. */
export const FIRST_BLOCK_TIME = Date.parse('2018-12-19T22:32:30Z');

function shaped(description: string, shape: RegExp, ...examples: Scalar[]): FieldValues {
  const inAnyCase = new RegExp(shape, 'i');
  return { description, examples, has: (text, ignoresCase) => (ignoresCase ? inAnyCase : shape).test(text) };
}

function hex(digits: number): FieldValues {
  const shape = new RegExp(`^[0-9a-f]{${digits}}$`);
  return shaped(`${digits} hex digits`, shape, '0'.repeat(digits), 'f'.repeat(digits));
}

function whole(lowest: number, highest: number): FieldValues {
  return {
    description: `a whole number from ${lowest} to ${highest}`,
    has: (text) => /^(0|[1-9]\d*)$/.test(text) && Number(text) >= lowest && Number(text) <= highest,
    examples: [lowest, highest],
  };
}

const CODES = { from: 1000, to: 9999 };
const NAMES = Array.from({ length: CODES.to }, (_, code) => errorName(code)).filter((name) => name !== null);

const id = hex(64);
const code = whole(CODES.from, CODES.to);
const account: FieldValues = { ...hex(16), isNullable: true };
const contract = shaped(
  'of the form A.0123456789abcdef.Name',
  /^A\.[0-9a-f]{16}\.[A-Za-z_]\w*$/,
  `A.${'0'.repeat(16)}.A`,
  `A.${'f'.repeat(16)}.z`,
);

export const FIELD_VALUES: Readonly<Record<Fields['errors'], FieldValues>> = {
  block_id: id,
  block_height: whole(0, Number.MAX_SAFE_INTEGER),
  block_timestamp: {
    description: 'a time since 2018-12-19, of the form 2027-01-31T12:00:00.000Z',
    has(text, ignoresCase) {
      const time = Date.parse(text.toUpperCase());
      return (
        time >= FIRST_BLOCK_TIME && new Date(time).toISOString() === (ignoresCase ? text.toUpperCase() : text)
      );
    },
    examples: [
      new Date(FIRST_BLOCK_TIME).toISOString(),
      '2028-01-01T00:00:00.000Z',
      '9999-12-31T23:59:59.999Z',
    ],
  },
  transaction_id: id,
  index: whole(0, MAX_INDEX),
  error_message: { description: 'a text', has: () => true, examples: [''] },
  executor_id: id,
  placeholder: shaped('true or false', /^(true|false)$/, false, true),
  error_code: { ...code, isNullable: true },
  error_codes: { ...code, isList: true },
  error_name: {
    description: "flow-go's name of a code, such as CadenceRunTimeError",
    has: (text) => NAMES.includes(text),
    examples: NAMES,
    isNullable: true,
  },
  summary: {
    description: `one line of at most ${MAX_SUMMARY_LENGTH} characters, with single spaces`,
    has: (text) => text.length <= MAX_SUMMARY_LENGTH && singleLine(text) === text,
    examples: ['', 'xx'],
    isNullable: true,
  },
  contract: { ...contract, isNullable: true },
  contracts: { ...contract, isList: true },
  group_id: { ...hex(16), isNullable: true },
  payer: account,
  proposer: account,
  authorizers: { ...account, isList: true },
  account: { ...account, isList: true },
};
