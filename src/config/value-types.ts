import type { KeyObject } from 'node:crypto';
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
import { parseChoice } from '../model/query/arguments.js';
import { parseListenAddress, parseNodeAddress, type HostPort, type NodeAddress } from '../nodes/address.js';
import { checkIdentities, type ExecutionIdentity } from '../nodes/identities.js';
import { parseNetworkKey } from '../nodes/network-key.js';
import { parsePath } from './paths.js';

/** How a setting's text becomes its value. `name` says where the text came from, for the error. */
export interface ValueType<Value, Input = string> {
  /** Never set. Its type is what a program may pass to `createService` for this setting. */
  readonly input?: Input;
  /** What stands for the value in help. Switches have none. */
  readonly placeholder?: string;
  /** Repeats add up, joined by commas. */
  readonly isList?: boolean;
  /** To overlook it would lose data. So a repeat, a blank and a misspelt variable are errors, and not passed over. */
  readonly protectsData?: boolean;
  /** A list or an object reaches `parse` as JSON. So do repeats, whose items may then hold commas. */
  readonly takesJson?: boolean;
  /** What a bare number means when a program, not a person, gives it. */
  readonly unit?: string;
  parse(text: string, name: string): Value;
}

export type NumberInput = number | string;
export type ListInput = string | readonly string[];

export const onOff: ValueType<boolean, boolean | `${boolean}`> = { parse: parseBoolean };

export const path = (placeholder: string): ValueType<string> => ({ placeholder, parse: parsePath });

export function oneOf<const Choice extends string>(
  placeholder: string,
  choices: Choice[],
): ValueType<Choice, Choice> {
  return { placeholder, parse: (text, name) => parseChoice(text, name, choices) };
}

export function wholeNumber(min: number, max: number, placeholder = 'N'): ValueType<number, NumberInput> {
  return {
    placeholder,
    parse(text, name) {
      if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
      throw invalidArgument(`${name} must be a whole number from ${min} to ${max}, but is ${quote(text)}`);
    },
  };
}

export const rate: ValueType<number, NumberInput> = {
  placeholder: 'N',
  parse(text, name) {
    const number = /^[\d.]+(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
    if (Number.isFinite(number) && number >= 0.1) return number;
    throw invalidArgument(`${name} must be a number, 0.1 or more, but is ${quote(text)}`);
  },
};

/** In milliseconds. */
export function duration(minMs: number): ValueType<number, NumberInput> {
  return {
    placeholder: 'DURATION',
    unit: 'ms',
    parse(text, name) {
      const ms = parseDuration(text, name);
      if (ms >= minMs && ms <= DAY_MS) return ms;
      throw invalidArgument(`${name} must be from ${formatDuration(minMs)} to 24h, but is ${quote(text)}`);
    },
  };
}

/** In bytes. */
export const replySize: ValueType<number, NumberInput> = {
  placeholder: 'SIZE',
  parse(text, name) {
    const bytes = parseSize(text, name);
    if (bytes >= 2 ** 10 && bytes <= 2 ** 28) return bytes;
    throw invalidArgument(`${name} must be from 1KiB to 256MiB, but is ${quote(text)}`);
  },
};

export const height: ValueType<number, NumberInput> = { placeholder: 'HEIGHT', parse: parseHeight };
export const index: ValueType<number> = { placeholder: 'N', parse: parseIndex };
export const id: ValueType<Id> = { placeholder: 'ID', parse: parseId };
export const blockRef: ValueType<BlockRef> = { placeholder: 'ID|HEIGHT', parse: parseBlockRef };
export const nodeAddress: ValueType<NodeAddress> = { placeholder: 'HOST:PORT', parse: parseNodeAddress };
export const networkKey: ValueType<KeyObject> = { placeholder: 'KEY', parse: parseNetworkKey };
export const listenAddress: ValueType<HostPort> = { placeholder: 'HOST:PORT', parse: parseListenAddress };

export const heightOrOffset: ValueType<number, NumberInput> = {
  placeholder: 'HEIGHT',
  parse: parseHeightOrOffset,
};

/** The error never repeats it. */
export const secret: ValueType<string> = {
  placeholder: 'TOKEN',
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

/** Its path may be a secret, so the error never repeats it. */
export const secretUrl: ValueType<URL> = {
  placeholder: 'URL',
  parse(text, name) {
    try {
      return httpUrl.parse(text, name);
    } catch {
      throw invalidArgument(`${name} must be an http or https URL, without a user name or password`);
    }
  },
};

/** Commas or blanks part them. */
export function itemsOf(text: string): string[] {
  return text.split(/[,\s]+/).filter((item) => item !== '');
}

export const idList: ValueType<Id[], ListInput> = {
  placeholder: 'ID,...',
  isList: true,
  parse: (text, name) => itemsOf(text).map((item) => parseId(item, `each id of ${name}`)),
};

export const executionNodeList: ValueType<{ named: ExecutionIdentity[]; discover: boolean }, ListInput> = {
  placeholder: 'ID@HOST:PORT,...',
  isList: true,
  parse(text, name) {
    const items = itemsOf(
      text
        .split('@')
        .map((part) => part.trim())
        .join('@'),
    );
    const isDiscover = (item: string): boolean => item.toLowerCase() === 'discover';
    const named = items.filter((item) => !isDiscover(item)).map((item) => parseExecutionNode(item, name));
    checkIdentities(named, name);
    return { named, discover: items.some(isDiscover) };
  },
};

function parseExecutionNode(item: string, name: string): ExecutionIdentity {
  const [idText = '', addressText, ...rest] = item.split('@');
  // A colon before the `@` begins a password, which only the whole item shows to `quote`.
  if (addressText === undefined || rest.length > 0 || idText.includes(':')) {
    throw invalidArgument(
      `each item of ${name} must be <node id>@host:port or "discover", but one is ${quote(item)}`,
    );
  }
  const nodeId = parseId(idText, `a node id in ${name}`);
  return { id: nodeId, address: parseNodeAddress(addressText, `an address in ${name}`) };
}

/** A parameter of the search routes. The text goes on as it is, and is checked where it is answered. */
export function parameter(placeholder: string, isList = false): ValueType<string> {
  return { placeholder, isList, parse: (text) => text };
}
