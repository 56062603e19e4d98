import { ADDRESS_BYTES, ID_BYTES, ZERO_ID, type Address, type Id } from '../../../model/ids.js';
import { placeholderEntry, type Accounts, type Entry } from '../../../model/records.js';
import { ByteReader, ByteWriter } from './bytes.js';
import type { Dictionary, DictionaryDraft } from './dictionary.js';
import { readTemplateNumber, readText, writeText } from './text.js';

// The number that follows the transaction id.
const PLACEHOLDER = 0;
const NO_EXECUTOR = 1;
const INLINE_EXECUTOR = 2;
const FIRST_EXECUTOR = 3;

/** The index is not written: it is in the key. */
export function encodeEntry(entry: Entry, draft: DictionaryDraft): Buffer {
  const out = new ByteWriter().hex(entry.transactionId);
  if (entry.placeholder) return out.varint(PLACEHOLDER).finish();
  if (entry.executorId === ZERO_ID) {
    out.varint(NO_EXECUTOR);
  } else {
    const number = draft.executorNumber(entry.executorId);
    if (number === undefined) out.varint(INLINE_EXECUTOR).hex(entry.executorId);
    else out.varint(FIRST_EXECUTOR + number);
  }
  writeText(out, entry.errorMessage, entry.transactionId, draft);
  return out.finish();
}

export function decodeEntry(bytes: Buffer, index: number, dictionary: Dictionary): Entry {
  const input = new ByteReader(bytes);
  const transactionId = input.id();
  const origin = input.varint();
  if (origin === PLACEHOLDER) {
    input.expectEnd();
    return placeholderEntry(transactionId, index);
  }
  const executorId = readExecutor(origin, input, dictionary);
  const errorMessage = readText(input, transactionId, dictionary);
  return { transactionId, index, errorMessage, executorId, placeholder: false };
}

/** Leaves the text undecoded. */
export function transactionIdIn(bytes: Buffer): Id {
  return new ByteReader(bytes).id();
}

/** Undefined where the text is stored without a template. */
export function templateNumberIn(bytes: Buffer): number | undefined {
  const input = new ByteReader(bytes);
  input.skip(ID_BYTES);
  const origin = input.varint();
  if (origin === INLINE_EXECUTOR) input.skip(ID_BYTES);
  return origin === PLACEHOLDER ? undefined : readTemplateNumber(input);
}

export function encodeAccounts({ payer, proposer, authorizers }: Accounts): Buffer {
  return Buffer.from([payer, proposer, ...authorizers].join(''), 'hex');
}

export function decodeAccounts(bytes: Buffer): Accounts {
  const input = new ByteReader(bytes);
  const authorizers: Address[] = [];
  const accounts = { payer: input.hex(ADDRESS_BYTES), proposer: input.hex(ADDRESS_BYTES), authorizers };
  while (!input.atEnd) authorizers.push(input.hex(ADDRESS_BYTES));
  return accounts;
}

function readExecutor(origin: number, input: ByteReader, dictionary: Dictionary): Id {
  if (origin === NO_EXECUTOR) return ZERO_ID;
  if (origin === INLINE_EXECUTOR) return input.id();
  return dictionary.executors.valueAt(origin - FIRST_EXECUTOR);
}
