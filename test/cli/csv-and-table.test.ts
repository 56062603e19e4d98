import { describe, expect, it } from '@jest/globals';
import { csvLine } from '../../src/cli/csv.js';
import { Table } from '../../src/cli/table.js';

describe('CSV', () => {
  it.each([
    ['=1+1', `"'=1+1"`],
    [' \t@SUM(A1)', `"' \t'@SUM(A1)"`],
    ['-2', `"'-2"`],
    ['＝1', `"'＝1"`],
    ['\r=1', '"\\u000d=1"'],
    ['a;=1\n+2', `"a;'=1\n'+2"`],
    ['a;"=1', `"a;""'=1"`],
    ['say "no", twice\n--> here', '"say ""no"", twice\n--> here"'],
    ['\u001b[2J', '"\\u001b[2J"'],
    ['1234567890123e45', "'1234567890123e45"],
    ['137390146', '137390146'],
    [null, ''],
  ])('keeps %j text', (cell, expected) => {
    expect(csvLine([cell, 1])).toBe(`${expected},1\r\n`);
  });

  it('cuts a cell that a spreadsheet would spill into the next row', () => {
    expect(csvLine(['x'.repeat(40_000)])).toBe(`"${'x'.repeat(32_000)} [cut]"\r\n`);
  });
});

it('lays a table out in one harmless line for each row, within the width', () => {
  const table = new Table(
    [
      { title: 'N', text: ({ n }) => n, isNumber: true },
      { title: 'TEXT', text: ({ text }) => text },
    ],
    40,
  );
  expect(
    table.lines([
      { n: 100, text: 'a\n\u001b[2Jb' },
      { n: null, text: 'x'.repeat(99) },
    ]),
  ).toEqual(['  N  TEXT', '100  a \\u001b[2Jb', `  -  ${'x'.repeat(32)}...`]);
  expect(table.lines([{ n: 1, text: 'more' }])).toEqual(['  1  more']);
});
