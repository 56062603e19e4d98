import type { Route } from '../state/route.js';

/** One thing that the text in the box may mean. */
export interface Reading {
  readonly label: string;
  readonly value: string;
  readonly route: Route;
}

const ID = /^(?:0x)?([\da-f]{64})$/i;
const CONTRACT = /^(?:A\.)?(?:0x)?([\da-f]{16})\.([a-z_]\w*)(?:\.[\w.]+)?$/i;
const ADDRESS = /^(?:0x([\da-f]{1,16})|([\da-f]{16}))$/i;
const NUMBER = /^#?(\d{1,15}|\d{1,3}(?:,\d{3}){1,4})$/;
const QUOTED = /^"(.+)"$/;

/** The likeliest comes first. Anything can be text, and what stands in double quotes is nothing else. */
export function readingsOf(input: string): Reading[] {
  const text = input.trim();
  if (text === '') return [];
  const q = QUOTED.exec(text)?.[1] ?? text;
  return [...exactReadings(text), { label: 'Messages containing', value: q, route: { q } }];
}

function exactReadings(text: string): Reading[] {
  const tx = ID.exec(text)?.[1]?.toLowerCase();
  if (tx) return [{ label: 'Transaction or block', value: tx, route: { tx } }];

  const [, owner, name] = CONTRACT.exec(text) ?? [];
  if (owner && name) {
    const contract = `A.${owner.toLowerCase()}.${name}`;
    return [{ label: 'Contract', value: contract, route: { contract } }];
  }

  const [, prefixed, bare] = ADDRESS.exec(text) ?? [];
  const digits = (prefixed ?? bare)?.toLowerCase().padStart(16, '0');
  if (digits) {
    const address = `0x${digits}`;
    return [
      { label: 'Contracts at', value: address, route: { contract: address } },
      { label: 'Sent by account', value: address, route: { account: address } },
      ...(bare ? [{ label: 'Group', value: digits, route: { group_id: digits } }] : []),
    ];
  }

  const number = NUMBER.exec(text)?.[1]?.replaceAll(',', '');
  if (number === undefined) return [];
  return [
    { label: 'Block at height', value: number, route: { block: number } },
    ...(number.length === 4 ? [{ label: 'Error code', value: number, route: { error_code: number } }] : []),
  ];
}
