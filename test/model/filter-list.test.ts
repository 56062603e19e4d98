import { describe, expect, it } from '@jest/globals';
import { parseFilterList } from '../../src/model/query/filter-list.js';
import { placeholderEntry } from '../../src/model/records.js';
import { failureBody } from '../../src/model/bodies.js';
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
    [
      { field: 'constructor', value: 1 },
      /filters\[0\]\.field must be one of .*account.*, but is "constructor"/,
    ],
    [{ field: 'state', value: 'complete' }, /but is "state"/],
    [{ field: 'index', op: 'gt', value: 1 }, /unknown parameter "op"; filters\[0\] takes field, operator/],
    [{ field: 'index' }, /value, for index, is missing/],
    [{ field: 'index', value: 'x' }, /must be a number, but is "x"/],
    [{ field: 'index', value: true }, /must be a number/],
    [{ field: 'index', value: [1, 2] }, /single value.*filter_op "or"/],
    [{ field: 'index', operator: 'gt', value: null }, /only with eq and ne/],
    [{ field: 'contracts', value: 'Shop' }, /must be A.<address>.<Name> or an address/],
    [{ field: 'block_id', value: 'abc' }, /64 hex digits/],
    [{ field: 'summary', value: 'x'.repeat(4097) }, /4097 characters; give at most 4096/],
    ['index', /must be \{field, operator, value\}/],
  ])('is refused with its cause (%#)', (filter, message) => {
    expect(() => select(filter)).toThrow(message);
  });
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
    expect(() => select(...Array(101).fill(yes))).toThrow(/101 items; give at most 100/);
  });
});
