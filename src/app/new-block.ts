import { isDate } from 'node:util/types';
import { Type, type TSchema } from '@sinclair/typebox';
import { Value, ValueErrorType } from '@sinclair/typebox/value';
import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { FailureDetails } from '../model/details.js';
import { FAILURE_DETAILS } from '../model/details-record.js';
import { parseAddress, parseHeight, parseId, parseIndex, ZERO_ID, type BlockHeader } from '../model/ids.js';
import {
  blockRecord,
  PLACEHOLDER_TEXT,
  placeholderEntry,
  withAccounts,
  type BlockRecord,
  type Entry,
} from '../model/records.js';

/** A failure to store. Give `accounts` for all entries of a block, or for none. */
export interface NewEntry extends FailureDetails {
  readonly transactionId: string;
  readonly index: number;
  /** Required unless the entry is a placeholder. */
  readonly errorMessage?: string;
  /** The zero id unless given. */
  readonly executorId?: string;
  /** The transaction failed, but its text is not known. The text `failed` with the zero id means the same. */
  readonly placeholder?: boolean;
}

// Each description ends the sentence "… must be". Ids, numbers and addresses have several accepted spellings, so
// their own parsers check them.
const Header = Type.Object({}, { description: '{ id, height, timestamp }' });
const Entries = Type.Array(
  Type.Object(
    {
      placeholder: Type.Optional(Type.Boolean({ description: 'true or false' })),
      accounts: Type.Optional(
        Type.Object(
          { authorizers: Type.Array(Type.Unknown(), { description: 'a list, empty if there are none' }) },
          { description: '{ payer, proposer, authorizers }' },
        ),
      ),
    },
    { description: 'an object' },
  ),
  { description: 'a list, empty if nothing failed' },
);

/** Refuses an argument of the library, and names the field at fault. It repeats no value, as one may be a secret. */
export function checkArgument(schema: TSchema, value: unknown, name: string): void {
  if (Value.Check(schema, value)) return;
  const error = Value.Errors(schema, value).First();
  const path = error?.path.replace(/\/(\d+)/g, '[$1]').replaceAll('/', '.');
  const isUnknown = error?.type === ValueErrorType.ObjectAdditionalProperties;
  throw invalidArgument(
    `${name}${path} ${isUnknown ? `is not known; ${name} must be` : 'must be'} ${error?.schema.description}`,
  );
}

/** Checks and normalises what a caller of the library asks to store. The caller may be plain JavaScript. */
export function parseNewBlock(
  header: BlockHeader,
  entries: readonly NewEntry[],
  indexAccounts: boolean,
): BlockRecord {
  checkArgument(Header, header, 'the block');
  checkArgument(Entries, entries, 'entries');
  const block = blockRecord(parseHeader(header), Array.from(entries, parseEntry), { source: 'import' });
  const { errors } = block;
  const repeated = errors.find(({ index }, position) => index === errors[position - 1]?.index);
  if (repeated) throw invalidArgument(`index ${repeated.index} occurs twice; each failure has its own`);
  const without = errors.find(({ accounts }) => !accounts);
  if (without && errors.some(({ accounts }) => accounts)) {
    throw invalidArgument(
      `the entry with index ${without.index} has no accounts, but others have; give them for all entries of a block, or for none`,
    );
  }
  // In a store that keeps no accounts, marking clean blocks would only add ranges to the coverage.
  return errors.length > 0 || indexAccounts ? withAccounts(block, ({ accounts }) => accounts) : block;
}

function parseHeader({ id, height, timestamp }: BlockHeader): BlockHeader {
  // Unlike `instanceof`, this accepts a date from another realm, as test runners make them.
  if (!isDate(timestamp) || Number.isNaN(timestamp.getTime()))
    throw invalidArgument(`the block's timestamp must be a valid Date, but is ${quote(timestamp)}`);
  return {
    id: parseId(id, "the block's id"),
    height: parseHeight(height, "the block's height"),
    timestamp: new Date(timestamp),
  };
}

function parseEntry(given: NewEntry, position: number): Entry {
  const name = `entries[${position}]`;
  const { errorMessage, executorId: executor = ZERO_ID, accounts } = given;
  const transactionId = parseId(given.transactionId, `${name}.transactionId`);
  const index = parseIndex(given.index, `${name}.index`);
  const executorId = parseId(executor, `${name}.executorId`);
  // The store checks the details. Only addresses need their spelling normalised first.
  const details = {
    ...FAILURE_DETAILS.pick(given),
    accounts: accounts && {
      payer: parseAddress(accounts.payer, `${name}.accounts.payer`),
      proposer: parseAddress(accounts.proposer, `${name}.accounts.proposer`),
      authorizers: Array.from(accounts.authorizers, (address, at) =>
        parseAddress(address, `${name}.accounts.authorizers[${at}]`),
      ),
    },
  };
  // This text without an executor is flow-go's own placeholder.
  if (given.placeholder || (errorMessage === PLACEHOLDER_TEXT && executorId === ZERO_ID))
    return { ...placeholderEntry(transactionId, index), ...details };
  if (typeof errorMessage !== 'string' || errorMessage === '')
    throw invalidArgument(`${name}.errorMessage must be a text; if it is not known, say placeholder: true`);
  if (!errorMessage.isWellFormed()) {
    throw invalidArgument(
      `${name}.errorMessage holds half a surrogate pair, which cannot be stored exactly; use toWellFormed()`,
    );
  }
  return { transactionId, index, errorMessage, executorId, placeholder: false, ...details };
}
