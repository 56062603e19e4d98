import { describe, expect, it } from '@jest/globals';
import { failureBody } from '../../src/model/bodies.js';
import { parseFilterList } from '../../src/model/query/filter-list.js';
import { parseSearchQuery } from '../../src/model/query/search-query.js';
import { placeholderEntry } from '../../src/model/records.js';
import { failure, headerAt } from '../store/blocks.js';

const ID = `ab${'0'.repeat(60)}cd`;
const TEXT =
  '[Error Code: 1006] wraps [Error Code: 1101] cadence runtime error\nerror: panic: Sold Out\n --> 00000000000000aa.Shop:3:4\n';
const block = { ...headerAt(99), timestamp: new Date('2026-01-02T03:04:05Z') };
const accounts = {
  payer: '0000000000000001',
  proposer: '0000000000000002',
  authorizers: ['0000000000000003'],
};
const ENTRY = failureBody({ ...failure(ID, 7, TEXT), block, accounts });
const PLACEHOLDER = failureBody({ ...placeholderEntry(ID, 7), block });

const invalid = (named) =>
  expect.objectContaining({ code: 'invalid_argument', message: expect.stringMatching(named) });
const select = (...filters) => parseFilterList('errors', filters, undefined);
const holds = (content, field, operator, value) => select({ field, operator, value }).matches(content);

describe('a filter', () => {
  it.each([
    ['error_code', undefined, [1006, '1006', ' 1006 '], [1101]],
    ['error_code', 'ne', [1101, null], [1006]],
    ['error_code', 'starts_with', [10], [11]],
    ['error_codes', 'eq', [1006, 1101], [1007, null]],
    ['error_codes', 'ne', [1006], []],
    ['block_height', 'gt', [98, '98', '9'], [99, '100']],
    ['block_height', 'lt', ['100', '1000'], [99]],
    ['block_height', 'gte', [99], [100]],
    ['block_height', 'lte', [99], [98]],
    ['block_timestamp', 'eq', ['2026-01-02T04:04:05+01:00'], ['2026-01-02']],
    ['block_timestamp', 'gte', ['2026-01-02'], ['2026-01-03']],
    ['transaction_id', 'eq', [ID, `0x${ID.toUpperCase()}`], ['0'.repeat(64)]],
    ['transaction_id', 'starts_with', ['0xAB'], ['cd']],
    ['transaction_id', 'ends_with', ['CD'], ['ab']],
    ['error_message', 'contains', ['Sold Out', ''], ['sold out', '.*']],
    ['summary', 'eq', ['panic: Sold Out'], ['Sold Out']],
    ['placeholder', 'eq', [false, 'FALSE'], [true]],
    ['contract', 'eq', ['A.00000000000000aa.Shop', '0xAA.Shop', '0xaa'], ['0xaa.Sho', '0xa']],
    [
      'contract',
      'starts_with',
      ['A.00', '0x00000000000000AA', '0x00000000000000aa.Sh'],
      ['0x00000000000000ab'],
    ],
    ['contracts', 'ends_with', ['.Shop'], ['.shop']],
    ['contracts', 'ne', ['0xab'], ['0xaa']],
    ['account', 'eq', ['0x1', '0x2', '0x3'], ['0x4', null]],
    ['payer', 'eq', ['0x1'], ['0x2']],
  ])('%s %s takes %j, and not %j', (field, operator, taken, left) => {
    expect([...taken, ...left].filter((value) => holds(ENTRY, field, operator, value))).toEqual(taken);
  });

  it('lets null match only "eq null" and "ne", and an empty list nothing', () => {
    const operators = ['eq', 'ne', 'gt', 'lt', 'gte', 'lte', 'contains', 'starts_with', 'ends_with'];
    const matching = (field, value) =>
      operators.filter((operator) => holds(PLACEHOLDER, field, operator, value));
    expect([matching('error_code', 0), matching('summary', ''), matching('account', '0x1')]).toEqual([
      ['ne'],
      ['ne'],
      ['ne'],
    ]);
    expect(['eq', 'ne'].map((operator) => holds(PLACEHOLDER, 'error_code', operator, null))).toEqual([
      true,
      false,
    ]);
    expect(matching('error_codes', 1)).toEqual([]);
  });

  it('ignores letter case on request', () => {
    const filter = { field: 'Error_Message', operator: 'CONTAINS', value: 'sOLD oUT' };
    expect([true, false].map((ignore_case) => select({ ...filter, ignore_case }).matches(ENTRY))).toEqual([
      true,
      false,
    ]);
  });

  it.each([
    [{ field: 'constructor', value: 1 }, /^filters\[0\]\.field.*account.*"constructor"/],
    [{ field: 'state', value: 'complete' }, /^filters\[0\]\.field.*"state"/],
    [{ field: 'index', op: 'gt', value: 1 }, /"op".*filters\[0\].*operator/],
    [{ field: 'index' }, /^filters\[0\]\.value.*index/],
    [{ field: 'index', value: 'x' }, /^filters\[0\]\.value.*"x"/],
    [{ field: 'index', value: true }, /^filters\[0\]\.value.*true/],
    [{ field: 'index', value: [1, 2] }, /^filters\[0\]\.value.*filter_op/],
    [{ field: 'index', operator: 'gt', value: null }, /^filters\[0\]\.value.*null/],
    [{ field: 'contracts', value: 'Shop' }, /^filters\[0\]\.value.*"Shop"/],
    [{ field: 'block_id', value: 'abc' }, /^filters\[0\]\.value.*64/],
    [{ field: 'summary', value: 'x'.repeat(4097) }, /4097.*4096/],
    ['index', /^filters\[0\].*"index"/],
  ])('is refused with its path and its value (%#)', (filter, named) => {
    expect(() => select(filter)).toThrow(invalid(named));
  });
});

it.each([
  [{}, true],
  [{ error_code: 1006, contract: '0xaa', account: '0x3', q: 'sold OUT' }, true],
  [{ transaction_id: `${'0'.repeat(64)},${ID}`, group_id: ENTRY.group_id }, true],
  [{ error_code: 1101 }, false],
  [{ contract: '0xaa.Sho' }, false],
  [{ error_code: 1006, account: '0x4' }, false],
  [{ q: 'sold  out' }, false],
])('the query %j of a search matches an entry: %s', (args, isMatch) => {
  expect(parseSearchQuery(args).matches(ENTRY)).toBe(isMatch);
});

describe('a list of filters', () => {
  const [yes, no] = [
    { field: 'index', value: 7 },
    { field: 'error_code', value: 1 },
  ];

  it.each([
    ['and', [], true],
    ['or', [], true],
    ['and', [yes, yes], true],
    ['and', [yes, no], false],
    ['or', [no, yes], true],
    ['OR', [no, no], false],
  ])('joined by %s (%#)', (op, filters, isMatch) => {
    expect(parseFilterList('errors', filters, op).matches(ENTRY)).toBe(isMatch);
  });

  it('has at most 100', () => {
    expect(select(...Array(100).fill(yes)).matches(ENTRY)).toBe(true);
    expect(() => select(...Array(101).fill(yes))).toThrow(invalid(/101.*100/));
  });

  it.each([
    [
      'and',
      [
        ['error_code', 'eq', 1101],
        ['payer', 'eq', '0x1'],
      ],
      { errorCode: 1101, account: accounts.payer },
    ],
    [
      'and',
      [
        ['error_message', 'ends_with', 'Out'],
        ['index', 'eq', 7],
      ],
      { text: 'out' },
    ],
    [
      'and',
      [
        ['error_code', 'ne', 1101],
        ['group_id', 'eq', null],
        ['contract', 'contains', 'Shop'],
      ],
      {},
    ],
    [
      'or',
      [
        ['error_code', 'eq', 1101],
        ['error_code', 'eq', 1007],
      ],
      {},
    ],
    [
      'or',
      [
        ['transaction_id', 'eq', ID],
        ['index', 'eq', 7],
      ],
      {},
    ],
    [
      'or',
      [
        ['transaction_id', 'eq', ID],
        ['transaction_id', 'eq', '0'.repeat(64)],
      ],
      { transactionIds: ['0'.repeat(64), ID] },
    ],
  ])('joined by %s asks the index only for what every match has (%#)', (op, filters, criteria) => {
    const list = filters.map(([field, operator, value]) => ({ field, operator, value }));
    expect(parseFilterList('errors', list, op).criteria).toEqual(criteria);
  });
});
