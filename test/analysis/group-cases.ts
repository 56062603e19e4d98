import { current, error, executeBullet, frame, SHOP, TX, VAULT, wrapper } from './texts.js';

const failure = (headline: string, location = VAULT, source?: string, line?: number): string =>
  current(error(headline, frame(location, source, line)));
const failures = (...headlines: string[]): string[] => headlines.map((headline) => failure(headline));
const outOfComputation = (wording: string, source: string, line: number): string =>
  wrapper(1110, executeBullet(error(`[Error Code: 1110] ${wording}`, frame(VAULT, source, line))));

export const TOGETHER: Readonly<Record<string, readonly string[]>> = {
  'where a limit is reached, or its wording': [
    outOfComputation('computation exceeds limit (500)', 'while more {', 8),
    outOfComputation('computation limit exceeded (used: 512, limit: 500)', 'sum = sum + x', 90),
  ],
  'the code that a version puts in front': [
    '[Error Code: 1006] invalid proposal key: [Error Code: 1009] invalid envelope key: bad signature',
    '[Error Code: 1009] invalid envelope key: bad signature',
  ],
  'a number that touches a word': failures(
    'panic: 12Not owned: the card with ID123 needs at least10.00000000',
    'panic: 7Not owned: the card with ID4 needs at least25.50000000',
  ),
  'the line at which the call stack fills': [
    failure('call stack limit exceeded: 2000', VAULT, 'self.even()'),
    failure('call stack limit exceeded: 2000', VAULT, 'self.odd()'),
  ],
  'the type that a cast got, or its wording': failures(
    'failed to force-cast value: expected type `Acorn`, got `String`',
    'failed to force-cast value: expected type `Acorn`, got `&Twig`',
    'unexpectedly found non-`Acorn` while force-casting value',
  ),
  'the wording of a refused access': failures(
    'cannot access `take`: function has private access',
    'access denied: cannot access `take` because function has private access',
  ),
  'a colon before an empty text': failures('pre-condition failed', 'pre-condition failed: '),
  "a bare headline's line number, spacing or comment": [
    failure('overflow', VAULT, 'let n = a * b', 5),
    failure('overflow', VAULT, '\tlet n = a*b // may be large', 77),
  ],
  'literals in a line of the transaction': [
    failure('underflow', TX, 'pay(0x01, 1.5, "rent", [1, 2], true)'),
    failure('underflow', 'b7'.repeat(32), 'pay(0x00aa11bb22cc33dd, 20.0, "a \\"gift\\"", [1_000], false)'),
  ],
  'a long value in the middle of a text': failures(
    'panic: proof 0x' + 'ab'.repeat(32) + ' was refused',
    'panic: proof 0x' + 'cd'.repeat(2000) + ' was refused',
  ),
  "the node's own stack": [
    failure('internal error: no such slab\ngoroutine 7 [running]:\nmain.first()'),
    failure('no such slab\ngoroutine 81 [running]:\nmain.second()'),
  ],
};

export const APART: Readonly<Record<string, readonly string[]>> = {
  'the contract': [VAULT, SHOP, TX, '0000000000000007.AcornVault'].map((at) => failure('panic: no', at)),
  'the code': ['[Error Code: 1008] bad key', '[Error Code: 1009] bad key', 'bad key'],
  'the source line of a bare headline': [
    'overflow',
    'assertion failed',
    'panic: 7',
    'mismatched types',
  ].flatMap((headline) => [failure(headline, VAULT, 'f(a)'), failure(headline, VAULT, 'g(b)')]),
  'the source line in a transaction': [failure('overflow', TX, 'a * 2'), failure('overflow', TX, 'b + 2')],
  'literals in a line of a contract': [
    failure('overflow', VAULT, 'a * 2'),
    failure('overflow', VAULT, 'a * 9'),
  ],
  'the type that a cast expected': failures(
    'failed to force-cast value: expected type `UInt8`, got `String`',
    'failed to force-cast value: expected type `UInt64`, got `String`',
  ),
  'the address in a type': failures(
    `failed to load type: A.${VAULT}`,
    'failed to load type: A.0000000000000007.AcornVault',
  ),
  'a storage path': failures('panic: nothing at "/storage/a"', 'panic: nothing at "/storage/b"'),
  'a code in a text': [306, 307].flatMap((code) =>
    failures(
      `assertion failed: evm_error=${code}\n`,
      `panic: call failed with error code ${code} after 3 tries`,
      `panic: ERR_${code}`,
      `panic: E-${code}`,
    ),
  ),
  'the reason for a revert': failures(
    'panic: execution reverted: "paused"',
    'panic: execution reverted: "not the owner"',
    'panic: {"error":"paused"}',
    'panic: {"error":"not the owner"}',
    `panic: data 0x11223344${'0'.repeat(64)}`,
    `panic: data 0x55667788${'0'.repeat(64)}`,
  ),
  "a parser's token": failures("expected token ')'", "expected token '}'"),
  'a later line of a panic': failures('panic: refused\nsold out', 'panic: refused\ntoo late'),
};

export const TITLES: readonly (readonly [text: string, title: string])[] = [
  ['AU27 needs a UFix64', 'AU27 needs a UFix64'],
  ['error: 5 tokens short of 1,000.25', 'error: <number> tokens short of <number>'],
  ["can't find 'bob', it's gone", "can't find <string>, it's gone"],
  ['"alice" is taken', '<string> is taken'],
  ['wait 30s until 2026-01-02T03:04:05Z', 'wait <number>s until <time>'],
  ['order 123e4567-e89b-12d3-a456-426614174000 at https://example.org/7', 'order <id> at <url>'],
  ['no /storage/listing_42 in 00aa11bb22cc33dd', 'no /storage/listing_<id> in <address>'],
  ['no /storage/box0x00aa11bb22cc33dd', 'no /storage/box<id>'],
  [`${TX} was seen`, '<hex> was seen'],
];
