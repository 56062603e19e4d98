import { FAILURE_FIELDS, type FailureDetails } from '../../../model/details.js';
import { FAILURE_DETAILS } from '../../../model/details-record.js';
import { ID_BYTES, ZERO_ID, type Id } from '../../../model/ids.js';
import { placeholderEntry, type Entry } from '../../../model/records.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { decodeDetails, encodeDetails } from './details.js';
import type { Dictionary, DictionaryDraft } from './dictionary.js';
import { readTemplateNumber, readText, writeText } from './text.js';

// An entry's record holds the transaction id, the details if there are any, the origin of the text, and the text.
// The index is not part of it.

// The codes of an origin.
const PLACEHOLDER = 0;
const NO_EXECUTOR = 1;
const INLINE_EXECUTOR = 2;
const FIRST_EXECUTOR = 3;

/** Comes before the details. It cannot be taken for `PLACEHOLDER`, because that code ends the record. */
const DETAILS_FOLLOW = 0;

export function encodeEntry(entry: Entry, draft: DictionaryDraft): Buffer {
  const out = writeHead(entry.transactionId, entry);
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

export function decodeEntry(record: Buffer, index: number, dictionary: Dictionary): Entry {
  const input = new ByteReader(record);
  const transactionId = input.id();
  const details = hasDetails(record) ? decodeDetails(FAILURE_DETAILS, readDetails(input)) : undefined;
  const origin = input.varint();
  if (origin === PLACEHOLDER) {
    input.expectEnd();
    return Object.assign(placeholderEntry(transactionId, index), details);
  }
  const executorId = readExecutor(origin, input, dictionary);
  const errorMessage = readText(input, transactionId, dictionary);
  return { transactionId, index, errorMessage, executorId, placeholder: false, ...details };
}

export function transactionIdIn(record: Buffer): Id {
  return new ByteReader(record).id();
}

/** Undefined where the text is stored without a template. */
export function templateNumberIn(record: Buffer): number | undefined {
  const input = skipHead(record);
  const origin = input.varint();
  if (origin === INLINE_EXECUTOR) input.skip(ID_BYTES);
  return origin === PLACEHOLDER ? undefined : readTemplateNumber(input);
}

export function hasDetails(record: Buffer): boolean {
  return record[ID_BYTES] === DETAILS_FOLLOW && record.length > ID_BYTES + 1;
}

/** Gives the record with other details. The bytes of the text are copied, and not encoded again. */
export function replaceDetails(record: Buffer, details: FailureDetails): Buffer {
  return writeHead(transactionIdIn(record), details).bytes(skipHead(record).rest()).finish();
}

/** Formats 2 and 3 kept an entry's accounts beside its record. This gives the record that holds both. */
export function joinOldAccounts(record: Buffer, accounts: Buffer): Buffer {
  // Each read of such an entry comes here, so the bytes are copied without being decoded.
  const details = new ByteWriter().byte(FAILURE_FIELDS.accounts.tag).sized(accounts).finish();
  const head = new ByteWriter().byte(DETAILS_FOLLOW).sized(details).finish();
  return Buffer.concat([record.subarray(0, ID_BYTES), head, record.subarray(ID_BYTES)]);
}

function writeHead(transactionId: Id, details: FailureDetails): ByteWriter {
  const out = new ByteWriter().hex(transactionId);
  const bytes = encodeDetails(FAILURE_DETAILS, details);
  return bytes ? out.byte(DETAILS_FOLLOW).sized(bytes) : out;
}

function skipHead(record: Buffer): ByteReader {
  const input = new ByteReader(record);
  input.skip(ID_BYTES);
  if (hasDetails(record)) readDetails(input);
  return input;
}

function readDetails(input: ByteReader): Buffer {
  input.skip(1);
  return input.sized();
}

function readExecutor(origin: number, input: ByteReader, dictionary: Dictionary): Id {
  if (origin === NO_EXECUTOR) return ZERO_ID;
  if (origin === INLINE_EXECUTOR) return input.id();
  return dictionary.executors.valueAt(origin - FIRST_EXECUTOR);
}
