import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parseBoolean } from '../base/booleans.js';
import { invalidArgument } from '../base/errors.js';
import { DAY_MS, formatDuration, parseDuration, parseSize } from '../base/quantities.js';
import { quote } from '../base/text.js';
import {
  parseBlockRef,
  parseHeight,
  parseHeightOrOffset,
  parseId,
  parseIndex,
  type BlockRef,
  type Id,
} from '../model/ids.js';
import { tryParsePastedHeight, tryParsePastedId } from '../model/pasted.js';
import { parseChoice } from '../model/query/arguments.js';
import { parseListenAddress, parseNodeAddress, type HostPort, type NodeAddress } from '../nodes/address.js';
import { parseNetworkKey } from '../nodes/network-key.js';

/** Turns a setting's text into its value. `name` is the flag, variable or key that errors should name. */
export interface ValueType<Value, Input = string> {
  /** This is never set. Its type is what a program may pass to `createService` for the setting. */
  readonly input?: Input;
  /** Stands for the value in help. A switch has none. */
  readonly placeholder?: string;
  /** What the flag means when no value follows it. Without this, the flag needs a value. */
  readonly whenBare?: string;
  /** The values of a repeated flag are joined by commas. */
  readonly isList?: boolean;
  /** `parse` gets a list, an object or the values of a repeated flag as JSON, so items may hold commas. */
  readonly takesJson?: boolean;
  /** Ignoring the setting could lose data, so a repeated flag, an empty value and a misspelt variable are errors. */
  readonly protectsData?: boolean;
  /** No error may repeat any part of the value. */
  readonly isSecret?: boolean;
  /** The value may hold any characters, including quotes and comment marks. */
  readonly isFreeText?: boolean;
  /** The unit of a bare number that a program gives. A person must write the unit. */
  readonly unit?: string;
  parse(text: string, name: string): Value;
}

export type NumberInput = number | string;
export type ListInput = string | readonly string[];

export const onOff: ValueType<boolean, boolean | `${boolean}`> = { whenBare: 'true', parse: parseBoolean };

/** An option that is off unless it is given. */
export function toggle(help: string): { type: typeof onOff; default: string; help: string } {
  return { type: onOff, default: 'false', help };
}

export const path = (placeholder: string): ValueType<string> => ({ placeholder, parse: parsePath });

/** Parses a path that no shell has expanded. A doubtful one is refused, because it could start a new store elsewhere. */
export function parsePath(text: string, name: string): string {
  const refusal = (problem: string): Error => invalidArgument(`${name} is ${quote(text)}, ${problem}`);
  if (/[\p{Cc}\p{Zl}\p{Zp}]/u.test(text))
    throw refusal('with a control character; within double quotes, write each backslash twice');
  if (/^(\$[{(a-z_]|%\w+%|~[a-z_][\w.-]*\/)/i.test(text))
    throw refusal('which only a shell would expand; write the path out, or put ./ before it');
  if (/^postgres(ql)?:/i.test(text))
    throw invalidArgument(`${name} takes a path; give a database as --database-url`);
  if (/^[a-z][a-z\d+.-]+:\/\//i.test(text)) throw refusal('which is a URL; give a path on this machine');
  if (/;(\s|$)|,$/.test(text) && !existsSync(text))
    throw refusal('which seems to end in a separator or a comment; remove that, or create the path first');
  if (!/^~($|\/)/.test(text)) return text;
  if (existsSync(text)) throw refusal('which also lies in a folder named ~ here; write the path out');
  return join(homedir(), text.slice(1));
}

export function oneOf<const Choice extends string>(
  placeholder: string,
  choices: Choice[],
): ValueType<Choice, Choice> {
  return { placeholder, parse: (text, name) => parseChoice(text, name, choices) };
}

/** A number that `read` takes from the text. `rule` describes the range in the error. */
function bounded(
  placeholder: string,
  read: (text: string, name: string) => number,
  [min, max]: [number, number],
  rule: string,
): ValueType<number, NumberInput> {
  return {
    placeholder,
    parse(text, name) {
      const value = read(text, name);
      if (value >= min && value <= max) return value;
      throw invalidArgument(`${name} must be ${rule}, but is ${quote(text)}`);
    },
  };
}

export function wholeNumber(min: number, max: number, placeholder = 'N'): ValueType<number, NumberInput> {
  const read = (text: string): number => (/^\d+$/.test(text) ? Number(text) : NaN);
  return bounded(placeholder, read, [min, max], `a whole number from ${min} to ${max}`);
}

/** The value is in milliseconds. */
export function duration(minMs: number): ValueType<number, NumberInput> {
  const rule = `from ${formatDuration(minMs)} to 24h`;
  return { ...bounded('DURATION', parseDuration, [minMs, DAY_MS], rule), unit: 'ms' };
}

const readDecimal = (text: string): number => (/^[\d.]+(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN);

export const rate = bounded('N', readDecimal, [0.1, Number.MAX_VALUE], 'a number, 0.1 or more');
/** The value is in bytes. */
export const replySize = bounded('SIZE', parseSize, [2 ** 10, 2 ** 28], 'from 1KiB to 256MiB');
export const height: ValueType<number, NumberInput> = { placeholder: 'HEIGHT', parse: parseHeight };
export const index: ValueType<number> = { placeholder: 'N', parse: parseIndex };
export const nodeAddress: ValueType<NodeAddress> = { placeholder: 'HOST:PORT', parse: parseNodeAddress };
export const nodeAddressList: ValueType<NodeAddress[], ListInput> = {
  placeholder: 'HOST:PORT,...',
  isList: true,
  parse: (text, name) => itemsOf(text).map((item) => parseNodeAddress(item, `each address of ${name}`)),
};
export const networkKey: ValueType<KeyObject> = { placeholder: 'KEY', parse: parseNetworkKey };
export const listenAddress: ValueType<HostPort> = { placeholder: 'HOST:PORT', parse: parseListenAddress };

export const id: ValueType<Id> = {
  placeholder: 'ID',
  parse: (text, name) => tryParsePastedId(text) ?? parseId(text, name),
};

export const blockRef: ValueType<BlockRef> = {
  placeholder: 'ID|HEIGHT',
  parse: (text, name) => tryParsePastedId(text) ?? tryParsePastedHeight(text) ?? parseBlockRef(text, name),
};

export const heightOrOffset: ValueType<number, NumberInput> = {
  placeholder: 'HEIGHT',
  parse: parseHeightOrOffset,
};

export const secret: ValueType<string> = {
  placeholder: 'TOKEN',
  isSecret: true,
  isFreeText: true,
  parse(text, name) {
    if (/^[ -~]{1,1024}$/.test(text)) return text;
    throw invalidArgument(
      `${name} must be at most 1024 printable ASCII characters, because it travels in a header`,
    );
  },
};

export const httpUrl: ValueType<URL> = {
  placeholder: 'URL',
  parse(text, name) {
    const withScheme = /^[a-z][a-z\d+.-]*:\/\//i.test(text) ? text : `http://${text}`;
    const url = URL.canParse(withScheme) ? new URL(withScheme) : undefined;
    if (url?.username || url?.password)
      throw invalidArgument(`${name} must not hold a user name or password`);
    if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
    throw invalidArgument(`${name} must be a URL such as http://127.0.0.1:8071, but is ${quote(text)}`);
  },
};

/** The URL's path may be a secret, so the error does not quote it. */
export const secretUrl: ValueType<URL> = {
  placeholder: 'URL',
  isSecret: true,
  parse(text, name) {
    try {
      return httpUrl.parse(text, name);
    } catch {
      throw invalidArgument(`${name} must be an http or https URL, without a user name or password`);
    }
  },
};

/** Splits a list at commas and whitespace. */
export function itemsOf(text: string): string[] {
  return text.split(/[,\s]+/).filter((item) => item !== '');
}

export const idList: ValueType<Id[], ListInput> = {
  placeholder: 'ID,...',
  isList: true,
  parse: (text, name) => itemsOf(text).map((item) => parseId(item, `each id of ${name}`)),
};

/** A parameter of the search routes. Its text is passed on unchanged, and the server or the store validates it. */
export function parameter(placeholder: string, isList = false): ValueType<string> {
  return { placeholder, isList, parse: (text) => text };
}
