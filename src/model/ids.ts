import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The id of a block, transaction or node: 64 lower-case hex digits. */
export type Id = string;

/** The address of an account: 16 lower-case hex digits. */
export type Address = string;

export const ID_BYTES = 32;
export const ADDRESS_BYTES = 8;
export const ZERO_ID: Id = '0'.repeat(2 * ID_BYTES);
export const MAX_INDEX = 0xffff_ffff;

export interface BlockHeader {
  readonly id: Id;
  /** A safe integer, zero or more. */
  readonly height: number;
  readonly timestamp: Date;
}

/** A block's id, or its height. */
export type BlockRef = Id | number;

/** A transaction within a block: its id, or its index. */
export type TransactionRef = Id | number;

const DIGIT_VALUES = Int8Array.from({ length: 128 }, (_, code) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(code)),
);

/** The value of a lower-case hex digit, or -1. On random digits, a table beats any comparison or pattern. */
export function hexDigitAt(text: string, position: number): number {
  return DIGIT_VALUES[text.charCodeAt(position)] ?? -1;
}

export function isId(text: string): boolean {
  if (text.length !== 2 * ID_BYTES) return false;
  let digits = 0;
  for (let position = 0; position < 2 * ID_BYTES; position++) digits |= hexDigitAt(text, position);
  return digits >= 0;
}

/** Takes either letter case, with or without `0x`; or the 32 bytes, as gRPC has them. */
export function tryParseId(text: unknown): Id | undefined {
  if (text instanceof Uint8Array && text.length === ID_BYTES)
    return Array.from(text, (byte) => byte.toString(16).padStart(2, '0')).join('');
  if (typeof text !== 'string') return undefined;
  if (isId(text)) return text;
  return /^(?:0x)?([0-9a-f]{64})$/i.exec(text.trim())?.[1]?.toLowerCase();
}

/** `name` is what the user calls the value; the error repeats it. */
export function parseId(text: unknown, name: string): Id {
  const id = tryParseId(text);
  if (id !== undefined) return id;
  if (text instanceof Uint8Array) throw invalidArgument(`${name} must be 32 bytes, but has ${text.length}`);
  throw invalidArgument(`${name} must be 64 hex digits, but is ${quote(text)}`);
}

/** Takes either letter case, and `0x`, after which leading zeros may be left out. */
export function tryParseAddress(text: string): Address | undefined {
  const [, short, whole] = /^(?:0x([0-9a-f]{1,16})|([0-9a-f]{16}))$/i.exec(text.trim()) ?? [];
  return (short ?? whole)?.toLowerCase().padStart(2 * ADDRESS_BYTES, '0');
}

export function parseAddress(text: unknown, name: string): Address {
  const address = typeof text === 'string' ? tryParseAddress(text) : undefined;
  if (address) return address;
  throw invalidArgument(`${name} must be an address of 16 hex digits, but is ${quote(text)}`);
}

function tryParseWhole(value: unknown, max: number): number | undefined {
  const isDigits = typeof value === 'string' && /^\d{1,20}$/.test(value.trim());
  const number = isDigits || typeof value === 'bigint' ? Number(value) : value;
  const isWhole = typeof number === 'number' && Number.isInteger(number) && number >= 0 && number <= max;
  return isWhole ? number : undefined;
}

function parseWhole(value: unknown, name: string, max: number): number {
  const number = tryParseWhole(value, max);
  if (number !== undefined) return number;
  throw invalidArgument(`${name} must be a whole number from 0 to ${max}, but is ${quote(value)}`);
}

export function parseHeight(value: unknown, name: string): number {
  return parseWhole(value, name, Number.MAX_SAFE_INTEGER);
}

/** A negative number stands for that many blocks below the head. */
export function parseHeightOrOffset(value: unknown, name: string): number {
  const text = typeof value === 'number' || typeof value === 'string' ? String(value).trim() : '';
  if (/^(\d+|-0*[1-9]\d*)$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw invalidArgument(
    `${name} must be a height, or -N for N blocks below the head, but is ${quote(value)}`,
  );
}

export function parseIndex(value: unknown, name: string): number {
  return parseWhole(value, name, MAX_INDEX);
}

export function parseBlockRef(text: unknown, name: string): BlockRef {
  const ref = tryParseId(text) ?? tryParseWhole(text, Number.MAX_SAFE_INTEGER);
  if (ref !== undefined) return ref;
  throw invalidArgument(`${name} must be a block id (64 hex digits) or a height, but is ${quote(text)}`);
}

export function parseTransactionRef(text: unknown, name: string): TransactionRef {
  const ref = tryParseId(text) ?? tryParseWhole(text, MAX_INDEX);
  if (ref !== undefined) return ref;
  throw invalidArgument(
    `${name} must be a transaction id (64 hex digits) or an index, but is ${quote(text)}`,
  );
}

/** Where an entry stands in the chain. */
export interface Position {
  readonly height: number;
  readonly index: number;
}

export function comparePositions(a: Position, b: Position): number {
  return a.height - b.height || a.index - b.index;
}
