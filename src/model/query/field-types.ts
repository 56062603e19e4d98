import { errorName } from '../../analysis/index.js';
import { MAX_SUMMARY_LENGTH, singleLine } from '../../analysis/text.js';
import { parseBoolean } from '../../base/booleans.js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseAddress, parseId, tryParseAddress } from '../ids.js';
import { parseMoment, timeOf } from './range.js';

export type Scalar = string | number | boolean;

/** How a filter reads and compares the values of a field, and which values the field can have. */
export interface FieldType {
  /** Turns a filter's value, as people type it, into the form that is compared. */
  readonly parse: (value: Scalar, name: string) => Scalar;
  /** Turns the field's own value into that form, if it is sent in another. */
  readonly read?: (value: Scalar) => Scalar;
  /** Normalises the text that `contains`, `starts_with` or `ends_with` looks for. */
  readonly parsePart?: (text: string) => string;
  /** Names the possible values in an error message. */
  readonly description: string;
  /** Whether the field can be sent with this value. */
  readonly isPossible: (text: string, ignoresCase: boolean) => boolean;
  /** Some possible values, which include the lowest and the highest. */
  readonly examples: readonly Scalar[];
}

/** The time of the genesis block of every Flow chain. */
export const FIRST_BLOCK_TIME = Date.parse('2018-12-19T22:32:30Z');

function matching(pattern: RegExp): FieldType['isPossible'] {
  const inAnyCase = new RegExp(pattern, 'i');
  return (text, ignoresCase) => (ignoresCase ? inAnyCase : pattern).test(text);
}

export const TEXT: FieldType = {
  parse: String,
  description: 'a text',
  isPossible: () => true,
  examples: [''],
};

export const BOOLEAN: FieldType = {
  parse: parseBoolean,
  description: 'true or false',
  isPossible: matching(/^(true|false)$/),
  examples: [false, true],
};

export function integer(lowest = 0, highest = Number.MAX_SAFE_INTEGER): FieldType {
  return {
    parse(value, name) {
      if (typeof value === 'number' || /^-?\d{1,20}$/.test(String(value).trim())) return Number(value);
      throw invalidArgument(`${name} must be a number, but is ${quote(value)}`);
    },
    read: Number,
    description: `a whole number from ${lowest} to ${highest}`,
    isPossible: (text) => /^(0|[1-9]\d*)$/.test(text) && Number(text) >= lowest && Number(text) <= highest,
    examples: [lowest, highest],
  };
}

export const TIME: FieldType = {
  // A date means its first instant, and a duration is counted back from now.
  parse: (value, name) => timeOf(parseMoment(String(value).trim(), name, 'start'), Date.now()),
  read: (value) => Date.parse(String(value)),
  description: 'a time since 2018-12-19, of the form 2027-01-31T12:00:00.000Z',
  isPossible(text, ignoresCase) {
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
};

function hex(digits: number, parse: (text: string, name: string) => string): FieldType {
  return {
    parse: (value, name) => parse(String(value).trim(), name),
    parsePart: (part) => part.toLowerCase().replace(/^0x/, ''),
    description: `${digits} hex digits`,
    isPossible: matching(new RegExp(`^[0-9a-f]{${digits}}$`)),
    examples: ['0'.repeat(digits), 'f'.repeat(digits)],
  };
}

export const ID = hex(64, parseId);
export const ADDRESS = hex(16, parseAddress);
export const GROUP_ID = hex(16, (text, name) => {
  if (/^[0-9a-f]{16}$/i.test(text)) return text.toLowerCase();
  throw invalidArgument(`${name} must be the 16 hex digits of a group, but is ${quote(text)}`);
});

/** A filter's value becomes `A.<address>.<Name>`, or `A.<address>`, which stands for each contract there. */
export const CONTRACT: FieldType = {
  parse(value, name) {
    const text = String(value).trim();
    const [, address = '', contract = ''] = /^(?:a\.)?([^.]+)(\.[a-z_]\w{0,255})?$/i.exec(text) ?? [];
    const parsed = tryParseAddress(address);
    if (parsed) return `A.${parsed}${contract}`;
    throw invalidArgument(
      `${name} must be A.<address>.<Name> or an address, but is ${quote(text)}; to find a name alone, search for it as text`,
    );
  },
  // Only a whole address is rewritten, because a short one may be meant as the beginning of several.
  parsePart: (part) =>
    part.replace(/^0x([0-9a-f]{16})(?=\.|$)/i, (_, digits: string) => `A.${digits.toLowerCase()}`),
  description: 'of the form A.0123456789abcdef.Name',
  isPossible: matching(/^A\.[0-9a-f]{16}\.[A-Za-z_]\w*$/),
  examples: [`A.${'0'.repeat(16)}.A`, `A.${'f'.repeat(16)}.z`],
};

const MAX_CODE = 9999;
const NAMES = Array.from({ length: MAX_CODE }, (_, code) => errorName(code)).filter((name) => name !== null);

export const ERROR_CODE = integer(1000, MAX_CODE);

export const ERROR_NAME: FieldType = {
  parse: String,
  description: "flow-go's name of a code, such as CadenceRunTimeError",
  isPossible: (text) => NAMES.includes(text),
  examples: NAMES,
};

export const SUMMARY: FieldType = {
  parse: String,
  description: `one line of at most ${MAX_SUMMARY_LENGTH} characters, with single spaces`,
  isPossible: (text) => text.length <= MAX_SUMMARY_LENGTH && singleLine(text) === text,
  examples: ['', 'xx'],
};
