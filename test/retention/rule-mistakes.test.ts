import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { spellDuration } from '../../src/base/quantities.js';
import { labelledFailures } from '../../src/devnet/index.js';
import { failureBody } from '../../src/model/bodies.js';
import { Protection } from '../../src/retention/protection.js';
import { mistakeIn, parseRule } from '../../src/retention/rules.js';
import { accountsOf, failure, headerAt, idOf } from '../store/blocks.js';
import { itSlow, repetitions } from '../support/programs.js';

const SHORT = '0x1654653399040a6';
const WHOLE = `${SHORT}1`;
const ACCOUNT_FIELDS = ['payer', 'proposer', 'authorizers', 'account', 'contract', 'contracts'];

const ruleOf = (filters, more = {}) => ({
  name: 'mine',
  filters: filters.map(([field, operator, value, ignoresCase]) => ({
    field,
    operator,
    value,
    ignore_case: ignoresCase,
  })),
  ...more,
});

function expectRefused(rule) {
  expect(() => parseRule(rule, 'admin')).toThrow(
    expect.objectContaining({ code: 'invalid_argument', message: expect.stringContaining('rule "mine"') }),
  );
  const [stored] = new Protection(new Map([['rule/mine', JSON.stringify(rule)]])).rules;
  expect(mistakeIn(stored)).toContain('rule "mine"');
}

describe('field case 33: a rule is refused by name, but loads from a store, if it has', () => {
  it.each([
    ...ACCOUNT_FIELDS.map((field) => [field, 'eq', SHORT]),
    ['contract', 'eq', `A.${SHORT}.FlowToken`],
    ['contract', 'starts_with', WHOLE.slice(2)],
    ['contract', 'contains', SHORT],
    ['contract', 'contains', `A.${SHORT.slice(2)}.FlowToken`],
    ['contracts', 'ends_with', 'FlowToken.'],
    ['contracts', 'eq', null],
    ['payer', 'ne', SHORT],
    ['payer', 'contains', `${WHOLE}0`],
    ['payer', 'gt', 'f'.repeat(16)],
    ...[-1, 110, 11011, 1101.5].map((code) => ['error_code', 'eq', code]),
    ['error_code', 'gt', 9999],
    ['error_code', 'contains', '1101,1007'],
    ['error_codes', 'ne', 0],
    ['error_name', 'eq', 'CadenceRuntimeError'],
    ['error_name', 'contains', 'Error Code'],
    ['block_height', 'lt', 0],
    ['block_height', 'eq', '9'.repeat(20)],
    ['index', 'eq', 2 ** 32],
    ['block_id', 'eq', null],
    ['transaction_id', 'starts_with', 'xyz'],
    ['executor_id', 'contains', `${idOf(1)}0`],
    ['group_id', 'ends_with', idOf(1)],
    ['placeholder', 'gt', true],
    ['error_message', 'eq', null],
    ['summary', 'contains', 'two\nlines'],
    ['summary', 'eq', 'x'.repeat(301)],
    ['block_timestamp', 'lt', '2007-01-31'],
    ['block_timestamp', 'eq', '2027-01-31'],
    ['block_timestamp', 'lte', '2027-01-31'],
    ['block_timestamp', 'starts_with', '2027-13'],
    ['block_timestamp', 'contains', '31.01.2027'],
  ])('%s %s %j', (...filter) => expectRefused(ruleOf([filter])));

  it.each([
    ['error_code', 'eq', 1007, 'eq', 1101],
    ['error_code', 'eq', null, 'gte', 1101],
    ['block_height', 'gt', 5, 'lt', 6],
    ['block_timestamp', 'lt', '2027-01-01', 'gte', '2027-02-01'],
    ['contract', 'eq', WHOLE, 'eq', '0x01'],
    ['payer', 'ne', WHOLE, 'eq', WHOLE],
    ['error_message', 'starts_with', 'a', 'starts_with', 'b'],
  ])('%s %s %j and %s %j, unless either will do', (field, operator, value, ...other) => {
    const filters = [
      [field, operator, value],
      [field, ...other],
    ];
    expectRefused(ruleOf(filters));
    expect(parseRule(ruleOf(filters, { filter_op: 'or' }), 'admin').body.name).toBe('mine');
  });

  it.each([
    { retain: '6m' },
    { retain: '1m15d' },
    { retain: '1.000d' },
    { expires: '2007-01-31' },
    ruleOf([['block_timestamp', 'gte', '2027-02-01']], { expires: '2027-01-31' }),
  ])('%j', (fields) => expectRefused(ruleOf([], fields)));
});

describe('field case 33', () => {
  it.each([
    ['payer', 'eq', '0x01'],
    ['contract', 'starts_with', WHOLE],
    ['contract', 'eq', null],
    ['contracts', 'ne', null],
    ['error_code', 'eq', 1400],
    ['error_name', 'eq', 'CadenceRuntimeError', true],
    ['summary', 'contains', ' sold '],
    ['block_timestamp', 'contains', '-02-29'],
    ['block_timestamp', 'lt', '2027-01-31'],
  ])('leaves %s %s %j alone', (...filter) => {
    expect(mistakeIn(parseRule(ruleOf([filter]), 'admin'))).toBeUndefined();
  });

  it.each(['6M', '30m'])('advises for a retain of %s only what it takes', (retain) => {
    let advised;
    try {
      parseRule(ruleOf([], { retain }), 'admin');
    } catch ({ message }) {
      advised = message.split(';').at(-1).match(/\d\w+/g);
    }
    const lengths = advised.map((text) => parseRule(ruleOf([], { retain: text }), 'admin').retainMs);
    expect(lengths).toContain(60_000 * parseInt(retain));
  });

  it('lets a stored rule with a short address protect what it did', () => {
    const notes = new Map([['rule/mine', JSON.stringify(ruleOf([['payer', 'eq', SHORT]]))]]);
    const protection = new Protection(notes);
    const isProtected = (payer) => {
      const entry = { ...failure(idOf(1), 0), accounts: { payer, proposer: payer, authorizers: [] } };
      return protection.protects(headerAt(1), entry, Date.now());
    };
    expect([`0${SHORT.slice(2)}`, WHOLE.slice(2)].map(isProtected)).toEqual([true, false]);
  });

  itSlow('refuses no rule that an entry matches', () => {
    const bodies = labelledFailures(1, 1).map(({ message }, n) => {
      const entry = failure(idOf(n), n, message);
      return failureBody({ ...entry, accounts: accountsOf(entry), block: headerAt(99_991 * n) });
    });
    const anyFilter = fc.record({
      operator: fc.constantFrom('eq', 'gte', 'lte', 'contains', 'starts_with', 'ends_with'),
      cut: fc.nat(12),
      ignoresCase: fc.boolean(),
    });
    const property = fc.property(
      fc.constantFrom(...bodies),
      fc.constantFrom(...Object.keys(bodies[0])),
      fc.array(anyFilter, { minLength: 1, maxLength: 3 }),
      (body, field, drawn) => {
        const [value] = [body[field]].flat();
        const text = String(value);
        fc.pre(value !== null && value !== undefined && text.length < 4096 && text.isWellFormed());
        const filters = drawn.map(({ operator, cut, ignoresCase }) => {
          const parts = {
            contains: text.slice(cut, 2 * cut),
            starts_with: text.slice(0, cut),
            ends_with: text.slice(cut),
          };
          return [field, operator, parts[operator] ?? value, ignoresCase];
        });
        expect(parseRule(ruleOf(filters), 'admin').selection.matches(body)).toBe(true);
      },
    );
    fc.assert(property, { seed: 3, numRuns: repetitions(2000) });
  });

  it('spells a limit of age out, so that minutes do not pass for months', () => {
    expect([360_000, 129_600_000, 500].map(spellDuration)).toEqual([
      '6 minutes',
      '1 day 12 hours',
      '0.5 seconds',
    ]);
  });
});
