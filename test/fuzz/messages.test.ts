import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import fc from 'fast-check';
import { analyse, outline } from '../../src/analysis/index.js';
import { decodeMessage } from '../../src/nodes/rpc/message-text.js';
import {
  COPIES,
  error,
  executeBullet,
  FEE_BULLET,
  frame,
  idOf,
  INNOCENT,
  SAMPLES,
  VAULT,
  wrapper,
} from '../analysis/texts.js';
import { fuzz } from './run.js';
import { mutations } from './support.js';
import { typos } from './text-edits.js';

const WORDS = [
  ...[
    '\n',
    '\r',
    '\\n',
    '\t* ',
    '--> ',
    ' | ',
    '^',
    '"',
    "'",
    '`',
    ':',
    '//',
    '\0',
    '\u202e',
    '\ud83c',
    '🌰',
  ],
  ...[
    'error: ',
    'panic: ',
    'Execution failed:',
    '3 errors occurred:',
    '[Error Code: 7] ',
    '[Error Code: 4294967296]',
  ],
  ...[
    ` 0x${'ab'.repeat(36)} `,
    ' https://a.example/1 ',
    ' 2026-01-02T03:04:05Z ',
    ' error code 12 ',
    ' status: 5 x',
    ' ID12 ',
  ],
  ...['Was this error unhelpful?', `\n${INNOCENT}:1:2\n`, frame(INNOCENT), '🌰'.repeat(200)],
];

const samples = fc
  .noBias(
    fc.tuple(
      fc.constantFrom(...Object.values(SAMPLES)),
      fc.option(fc.constantFrom(...Object.values(COPIES)), { freq: 2 }),
    ),
  )
  .map(([text, copy]) => copy?.(text) ?? text);
const damagedMessages = fc.oneof(
  mutations(samples.map((text) => Buffer.from(text))).map(({ damaged }) => decodeMessage(damaged)),
  typos(samples, WORDS, 6).map(({ damaged }) => damaged),
);

const groups = new Map();

fuzz(
  'the analysis of a damaged message names only what the text holds, and agrees with itself',
  { runs: 600, outcomes: ['with a contract', 'without'], inputs: damagedMessages },
  (text) => {
    const { frames, ...fields } = analyse(text);
    const { errorCode, errorCodes, contract, contracts, groupId, summary, title } = fields;
    const written = Array.from(text.matchAll(/\[Error Code: (\d+)\]/g), ([, code]) => Number(code));
    const failing = frames.filter((one) => one.failing);

    deepStrictEqual(outline(text), fields);
    ok(errorCodes.every((code) => written.includes(code) && code < 2 ** 32));
    deepStrictEqual([errorCode, errorCodes], [errorCodes[0] ?? null, [...new Set(errorCodes)]]);
    deepStrictEqual(contracts, [...new Set(frames.flatMap((one) => one.contract ?? []))]);
    ok(contracts.every((id) => text.toLowerCase().includes(id.slice(2).toLowerCase())));
    ok(failing.length <= 1);
    strictEqual(contract, failing[0]?.contract ?? null);
    for (const line of [summary, title]) ok(line.length <= 300 && !/[\p{Cc}\p{Cs}\u2028-\u202e]/u.test(line));
    deepStrictEqual(groups.get(groupId) ?? [contract, title], [contract, title]);
    groups.set(groupId, [contract, title]);
    return contract ? 'with a contract' : 'without';
  },
);

fuzz(
  'a damaged message that a contract panics with changes neither the codes nor the contract to blame',
  { runs: 250, outcomes: ['read'], inputs: damagedMessages },
  (text) => {
    const { errorCodes, contract } = analyse(
      wrapper(1101, executeBullet(error(`panic: ${text}`)), FEE_BULLET),
    );

    deepStrictEqual([errorCodes, contract], [[1101, 1109], idOf(VAULT)]);
    return 'read';
  },
);
