import { constants as buffers, isUtf8 } from 'node:buffer';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Id } from '../../../model/ids.js';
import { CorruptionError } from '../../corruption.js';
import type { ByteReader, ByteWriter } from './bytes.js';
import type { Dictionary, DictionaryDraft } from './dictionary.js';
import { fillTemplate, splitText } from './template.js';

const RAW = 0;
const DEFLATED = 1;
const FIRST_TEMPLATE = 2;

/** Longer texts skip the search for a template, and are deflated for speed rather than size. */
const LONG_TEXT_LENGTH = 32 * 1024;

/** Part of the format: deflated texts point into these bytes, so they can never change. */
const COMMON_PHRASES = [
  'transaction verification failed: checking sequence number failed: storage limit check failed: ',
  'invalid proposal key: public key on account does not have a valid signature: signature is not valid',
  ' has sequence number , but given The account with address uses bytes of storage which is over its capacity',
  'computation limit exceeded (used: , limit: cannot find variable in this scope: `not found in this scope',
  'unexpectedly found nil while forcing an Optional value Could not borrow a reference to the /storage/',
  'transaction preprocess failed: error: assertion failed: error: pre-condition failed: error: panic: ',
  '\n   |\n   |         ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^\n\n',
  '[Error Code: 1101] error caused by: 1 error occurred:\n\t* transaction execute failed: ',
  '[Error Code: 1101] cadence runtime error: Execution failed:\n  --> ',
].join('');

function presetFor(transactionId: Id): Buffer {
  return Buffer.from(COMMON_PHRASES + transactionId);
}

/** `text` must be well-formed. It runs to the end of the record, so write it last. */
export function writeText(out: ByteWriter, text: string, transactionId: Id, draft: DictionaryDraft): void {
  const isLong = text.length > LONG_TEXT_LENGTH;
  if (!isLong) {
    const { template, variables } = splitText(text, transactionId);
    const number = draft.templateNumber(template);
    if (number !== undefined) {
      out.varint(FIRST_TEMPLATE + number).bytes(variables);
      return;
    }
  }
  const raw = Buffer.from(text);
  const deflated = deflateRawSync(raw, {
    dictionary: presetFor(transactionId),
    level: isLong ? constants.Z_BEST_SPEED : constants.Z_DEFAULT_COMPRESSION,
  });
  if (deflated.length < raw.length) out.varint(DEFLATED).bytes(deflated);
  else out.varint(RAW).bytes(raw);
}

export function readText(input: ByteReader, transactionId: Id, dictionary: Dictionary): string {
  const form = input.varint();
  if (form >= FIRST_TEMPLATE) {
    return fillTemplate(dictionary.templates.valueAt(form - FIRST_TEMPLATE), input, transactionId);
  }
  const raw = form === RAW ? input.rest() : inflate(input.rest(), transactionId);
  if (!isUtf8(raw)) throw new CorruptionError('a message is not UTF-8');
  return raw.toString();
}

/** The number of the text's template, if it has one. */
export function readTemplateNumber(input: ByteReader): number | undefined {
  const form = input.varint();
  return form >= FIRST_TEMPLATE ? form - FIRST_TEMPLATE : undefined;
}

function inflate(deflated: Buffer, transactionId: Id): Buffer {
  try {
    // No string could hold more.
    const maxOutputLength = buffers.MAX_STRING_LENGTH;
    return inflateRawSync(deflated, { dictionary: presetFor(transactionId), maxOutputLength });
  } catch (cause) {
    throw new CorruptionError('a message does not inflate', { cause });
  }
}
