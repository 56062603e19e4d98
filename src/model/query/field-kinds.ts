import { parseBoolean } from '../../base/booleans.js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseAddress, parseId } from '../ids.js';
import type { Fields, Subject } from '../schema/stream.js';
import { parseContract, parseGroupId } from './arguments.js';
import { parseTime } from './range.js';

export type Scalar = string | number | boolean;

/** How the values of a field compare. */
export interface FieldKind {
  /** Brings a filter's value, as people type it, into the form that is compared. */
  readonly parse: (value: Scalar, name: string) => Scalar;
  /** The same for a value of the content, where that differs from how it is sent. */
  readonly read?: (value: Scalar) => Scalar;
  /** The same for the part that `contains`, `starts_with` or `ends_with` looks for. */
  readonly parsePart?: (text: string) => string;
}

const text: FieldKind = { parse: (value) => String(value) };

const number: FieldKind = {
  parse(value, name) {
    if (typeof value === 'number' || /^-?\d{1,20}$/.test(String(value).trim())) return Number(value);
    throw invalidArgument(`${name} must be a number, but is ${quote(value)}`);
  },
  read: Number,
};

const boolean: FieldKind = { parse: parseBoolean };

const time: FieldKind = {
  parse: (value, name) => parseTime(String(value).trim(), name),
  read: (value) => Date.parse(String(value)),
};

function hex(parse: (text: string, name: string) => string): FieldKind {
  return {
    parse: (value, name) => parse(String(value).trim(), name),
    parsePart: (part) => part.toLowerCase().replace(/^0x/, ''),
  };
}

const id = hex(parseId);
const address = hex(parseAddress);

/** A bare address becomes `A.<address>`. */
const contract: FieldKind = {
  parse: (value, name) => parseContract(String(value).trim(), name),
  // Only a whole address, because a short one may be meant as the beginning of several.
  parsePart: (part) =>
    part.replace(/^0x([0-9a-f]{16})(?=\.|$)/i, (_, hex: string) => `A.${hex.toLowerCase()}`),
};

export const FIELD_KINDS: { readonly [S in Subject]: Readonly<Record<Fields[S], FieldKind>> } = {
  errors: {
    block_id: id,
    block_height: number,
    block_timestamp: time,
    transaction_id: id,
    index: number,
    error_message: text,
    executor_id: id,
    placeholder: boolean,
    error_code: number,
    error_codes: number,
    error_name: text,
    summary: text,
    contract,
    contracts: contract,
    group_id: hex(parseGroupId),
    payer: address,
    proposer: address,
    authorizers: address,
    account: address,
  },
  blocks: { block_id: id, block_height: number, state: text, failures: number, present: boolean },
};
