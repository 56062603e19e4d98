import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { readKeepRules } from '../../src/app/indexer/retention.js';
import { tempFolder } from '../support/cleanup.js';

function read(content, config = {}) {
  const keepRules = join(tempFolder(), 'rules.yaml');
  writeFileSync(keepRules, content);
  return readKeepRules({ keepRules, ...config });
}

const YAML = `rules:
  - name: my shop
    filters:
      - { field: contracts, value: 0x0000000000000012 }
      - { field: error_code, operator: gte, value: 1100 }
    filter_op: or
    retain: 30d
    expires: 2027-01-31
`;

describe('a rules file', () => {
  it.each([
    ['plain', YAML],
    ['with a BOM and CRLF', `\ufeff${YAML.replaceAll('\n', ' \r\n\r\n')}`],
    ['in UTF-16', Buffer.from(`\ufeff${YAML}`, 'utf16le')],
    [
      'with other spellings',
      YAML.replace('rules', 'Rules')
        .replace('filter_op: or', 'filterOp: OR')
        .replace('field: error_code', 'Field: Error_Code'),
    ],
  ])('is read %s', (_, content) => {
    const [{ body, selection, retainMs, expiresAt }] = read(content);
    expect([body.name, retainMs, new Date(expiresAt).toISOString()]).toEqual([
      'my shop',
      30 * 86_400_000,
      '2027-01-31T23:59:59.999Z',
    ]);
    const entries = [
      { contracts: ['A.0000000000000012.Shop'], error_code: 1 },
      { contracts: [], error_code: 1101 },
      { contracts: ['A.0000000000000018.Shop'], error_code: 1 },
    ];
    expect(entries.map(selection.matches)).toEqual([true, true, false]);
  });

  it('takes a part of a time that begins with a dash for no duration', () => {
    const [{ selection }] = read(
      "rules: [{name: a, filters: [{field: block_timestamp, operator: contains, value: '-12-'}]}]",
    );
    const times = ['2026-12-01T00:00:00.000Z', '2026-11-12T00:00:00.000Z'];
    expect(times.map((time) => selection.matches({ block_timestamp: time }))).toEqual([true, false]);
  });

  it.each([
    ['', /must hold "rules:"/],
    ['rules:', /for no rules, write "rules: \[\]"/],
    ['- name: a', /must hold "rules:"/],
    ['rule: []', /unknown parameter "rule"/],
    ['rules: [{name: a', /rules.yaml, line 1/],
    ['rules: [{name: a}, {filters: []}]', /rule number 2: name must be/],
    ['rules: [{name: a}, {name: a}]', /two rules are named "a"/],
    ['rules: [{name: a, filter: []}]', /rule "a": unknown parameter "filter"/],
    [
      'rules: [{name: a, filters: [{field: contrakt, value: x}]}]',
      /rule "a": filters\[0\]\.field .*"contrakt"/,
    ],
    ['rules: [{name: a, filters: [{field: contract, value: Shop}]}]', /rule "a": .*must be A\.<address>/],
    [
      'rules:\n- name: a\n  filters:\n  - field: contract\n    value:',
      /rule "a": .*value, for contract, is missing/,
    ],
    ['rules: [{name: a, retain: 30}]', /rule "a": retain must be a duration with a unit/],
    ['rules: [{name: a, retain: 0}]', /rule "a": retain is 0, which would protect nothing/],
    [
      'rules: [{name: a, filters: [{field: Block_Timestamp, operator: gte, value: -1h}]}]',
      /rule "a": .*would move with each start.*use retain/,
    ],
    ['rules: [{name: a, expires: -1h}]', /rule "a": expires must be a time or a date/],
    ['rules: [{name: a, retain: 1d, Retain: 2d}]', /rule "a": a rule sets retain twice/],
    [
      'rules: [{name: a, filters: [{field: payer, value: 0x1}]}]',
      /rule "a" names an account, so it needs --index-accounts/,
    ],
  ])('%j is refused', (content, message) => {
    expect(() => read(content)).toThrow(message);
    expect(() => read(content)).toThrow(/--keep-rules .*rules\.yaml/);
  });
});
