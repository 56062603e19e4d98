import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { foldCase } from '../../src/model/query/filter.js';
import { resolveRange } from '../../src/model/query/range.js';
import { parseFilter } from '../../src/model/query/search-query.js';
import { splitText, templateTest } from '../../src/store/level/codec/template.js';
import { repetitions } from '../support/programs.js';

const NOW = Date.parse('2026-03-01T12:00:00Z');
const rangeOf = (args) => resolveRange(parseFilter(args).range, { head: 500, now: NOW });

describe('a filter', () => {
  it.each([
    ['2026-01-02T03:04:05Z', '2026-01-02T03:04:05.000Z', '2026-01-02T03:04:05.000Z'],
    ['2026-01-02t03:04:05.5+01:00', '2026-01-02T02:04:05.500Z', '2026-01-02T02:04:05.500Z'],
    ['2026-01-02T03:04 01:00', '2026-01-02T02:04:00.000Z', '2026-01-02T02:04:00.000Z'],
    ['2026-01-02T03:04:05.0001-0230', '2026-01-02T05:34:05.001Z', '2026-01-02T05:34:05.000Z'],
    ['2026-01-02', '2026-01-02T00:00:00.000Z', '2026-01-02T23:59:59.999Z'],
    ['-1h30m', '2026-03-01T10:30:00.000Z', '2026-03-01T10:30:00.000Z'],
  ])('reads the time %s', (text, asStart, asEnd) => {
    expect(new Date(rangeOf({ start_time: text }).times.from).toISOString()).toBe(asStart);
    expect(new Date(rangeOf({ end_time: text }).times.to).toISOString()).toBe(asEnd);
  });

  it('keeps its criteria in the order that issued cursors have a digest of', () => {
    const id = 'a'.repeat(64);
    const args = {
      q: 'x',
      transaction_id: id,
      account: '0x1',
      group_id: id.slice(48),
      contract: '0x2',
      error_code: 1,
    };
    expect(Object.keys(parseFilter(args).criteria).join()).toBe(
      'errorCode,contract,groupId,account,transactionIds,text',
    );
  });

  it('counts a negative start from the head', () => {
    expect([-100, -900].map((start) => rangeOf({ start_height: start }).heights.from)).toEqual([400, 0]);
  });

  it.each([
    ['A.1654653399040A61.FlowToken', 'A.1654653399040a61.FlowToken'],
    [' 0x1654653399040a61.FlowToken ', 'A.1654653399040a61.FlowToken'],
    ['1654653399040a61', 'A.1654653399040a61'],
    ['0x1', 'A.0000000000000001'],
  ])('reads the contract %j', (contract, expected) => {
    expect(parseFilter({ contract }).criteria.contract).toBe(expected);
  });

  it.each([
    ['start_time', '2026-02-30'],
    ['start_time', '2026-01-02T03:04:05'],
    ['end_time', '2026-01-02T25:00:00Z'],
    ['end_time', 'yesterday'],
    ['end_time', '-1'],
    ['end_height', '-1'],
    ['start_height', '1.5'],
    ['error_code', 'x'],
    ['contract', 'FlowToken'],
    ['account', '0x'],
    ['group_id', 'abc'],
    ['transaction_id', ','],
    ['transaction_id', Array(101).fill('ab'.repeat(32)).join()],
    ['q', 'x'.repeat(1001)],
  ])('refuses a bad %s by name (%#)', (name, value) => {
    expect(() => rangeOf({ [name]: value })).toThrow(new RegExp(`^${name}`));
  });
});

it('never rules out the template of a message that holds the text', () => {
  const pieces = [
    '0x',
    'X',
    'x',
    '0',
    '17',
    'ab',
    'CD',
    'ab'.repeat(8),
    ' ',
    '.',
    '_',
    ':',
    'g',
    '\0',
    'n',
    '\u212a',
    '\u0130',
    'Σ',
    'ς',
  ];
  const anyText = fc
    .array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 8 })
    .map((parts) => parts.join(''));
  const property = fc.property(anyText, fc.nat(), fc.nat(), (message, at, length) => {
    const text = foldCase(message)
      .slice(at % message.length)
      .slice(0, 1 + (length % 24));
    expect(templateTest(text)(splitText(message, 'ab'.repeat(32)).template)).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: repetitions(5000) });
});
