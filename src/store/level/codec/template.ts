import { ADDRESS_BYTES, hexDigitAt, ID_BYTES, type Id } from '../../../model/ids.js';
import { foldCase } from '../../../model/query/filter.js';
import { CorruptionError } from '../../corruption.js';
import { ByteWriter, type ByteReader } from './bytes.js';

/** In a template, this character and the letter after it stand for a variable. */
const MARK = '\0';

const KIND = {
  /** The mark itself, as part of the text. */
  mark: 'm',
  ownId: 't',
  address: 'a',
  id: 'i',
  /** The count of digits, then the digits in pairs. */
  hex: 'h',
  number: 'n',
  /** The count of digits, then the number. */
  paddedNumber: 'p',
} as const;

/** Every decimal of this length is a safe integer. Longer ones are kept as hex digits. */
const MAX_NUMBER_DIGITS = 15;

const CANDIDATE = /\0|\b(?:0x)?[0-9a-f]+\b/g;

export interface SplitText {
  readonly template: string;
  readonly variables: Buffer;
}

/**
 * Cuts out what differs between two failures with one cause. A variable is always a whole word of hex
 * digits, or all of one after `0x`: `templateTest` relies on it. Which such words are cut affects only
 * size and may change; how `fillTemplate` reads each kind is part of the format.
 */
export function splitText(text: string, transactionId: Id): SplitText {
  const variables = new ByteWriter();
  let template = '';
  let copied = 0;
  // A contract's lines stay where they are, but one statement stands on any line of a transaction.
  let isInOwnFrame = false;
  for (CANDIDATE.lastIndex = 0; CANDIDATE.test(text);) {
    const end = CANDIDATE.lastIndex;
    const start = text[end - 1] === MARK ? end - 1 : startOfDigits(text, end);
    const digits = text.slice(start, end);
    let kind: string;
    if (digits === MARK) {
      kind = KIND.mark;
    } else if (digits === transactionId) {
      isInOwnFrame = true;
      kind = KIND.ownId;
    } else if (digits.length === 2 * ADDRESS_BYTES && /^\.[A-Za-z]/.test(text.slice(end, end + 2))) {
      isInOwnFrame = false;
      continue;
    } else if (digits.length > MAX_NUMBER_DIGITS || text[start - 1] === 'x') {
      kind = cutHex(digits, variables);
    } else {
      const isContractLine = !isInOwnFrame && (text[start - 1] === ':' || text.startsWith(' |', end));
      if (isContractLine || text.endsWith('Code: ', start) || /[a-f]/.test(digits)) continue;
      kind = cutNumber(digits, text[start - 1] === '.', variables);
    }
    template += text.slice(copied, start) + MARK + kind;
    copied = end;
  }
  return { template: template + text.slice(copied), variables: variables.finish() };
}

function startOfDigits(text: string, end: number): number {
  let start = end;
  while (start > 0 && hexDigitAt(text, start - 1) >= 0) start--;
  return start;
}

function cutHex(digits: string, variables: ByteWriter): string {
  if (digits.length === 2 * ADDRESS_BYTES || digits.length === 2 * ID_BYTES) {
    variables.hex(digits);
    return digits.length === 2 * ID_BYTES ? KIND.id : KIND.address;
  }
  variables.varint(digits.length).hex(digits.length % 2 === 0 ? digits : `${digits}0`);
  return KIND.hex;
}

/** Fractions always count as padded, so that 1.05 and 1.50 share a template. */
function cutNumber(digits: string, isFraction: boolean, variables: ByteWriter): string {
  const isPadded = isFraction || (digits.length > 1 && digits.startsWith('0'));
  if (isPadded) variables.varint(digits.length);
  variables.varint(Number(digits));
  return isPadded ? KIND.paddedNumber : KIND.number;
}

/** Reads `variables` to their end. */
export function fillTemplate(template: string, variables: ByteReader, transactionId: Id): string {
  let text = '';
  let done = 0;
  for (let mark = template.indexOf(MARK); mark >= 0; mark = template.indexOf(MARK, done)) {
    text += template.slice(done, mark) + readVariable(template[mark + 1], variables, transactionId);
    done = mark + 2;
  }
  variables.expectEnd();
  return text + template.slice(done);
}

function readVariable(kind: string | undefined, variables: ByteReader, transactionId: Id): string {
  switch (kind) {
    case KIND.mark:
      return MARK;
    case KIND.ownId:
      return transactionId;
    case KIND.address:
      return variables.hex(ADDRESS_BYTES);
    case KIND.id:
      return variables.id();
    case KIND.hex: {
      const length = variables.varint();
      return variables.hex(Math.ceil(length / 2)).slice(0, length);
    }
    case KIND.number:
      return String(variables.varint());
    case KIND.paddedNumber: {
      const length = variables.varint();
      if (length > MAX_NUMBER_DIGITS) throw new CorruptionError('a number in a message is too long');
      return String(variables.varint()).padStart(length, '0');
    }
    default:
      throw new CorruptionError('a template has an unknown kind of variable');
  }
}

/** Words, or their parts, that a variable could supply. */
const MAY_BE_VARIABLE = /\b(?:0?x)?[0-9a-f]+\b|\0/;
/** These two characters fold to ASCII letters, and so join words that `splitText` saw apart. */
const FOLDS_INTO_A_WORD = /[\u0130\u212a]/;

/** Gives a test of whether a message from a template can contain `text`, which must be case-folded. */
export function templateTest(text: string): (template: string) => boolean {
  const fixedParts = text.split(MAY_BE_VARIABLE);
  return (template) => {
    const folded = foldCase(template);
    return fixedParts.every((part) => folded.includes(part)) || FOLDS_INTO_A_WORD.test(template);
  };
}
