import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { readKeepRules } from '../../src/app/indexer/settings.js';
import { tempFolder } from '../support/cleanup.js';

function read(content, config = {}) {
  const keepRules = join(tempFolder(), 'rules.yaml');
  writeFileSync(keepRules, content);
  return readKeepRules({ keepRules, ...config }, { isFrozen: false });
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
    ['', /rules:/],
    ['rules:', /rules: \[\]/],
    ['- name: a', /rules:/],
    ['rule: []', /"rule"/],
    ['rules: [{name: a', /rules.yaml, line 1/],
    ['rules: [{name: a}, {filters: []}]', /\b2: name/],
    ['rules: [{name: a}, {name: a}]', /"a"/],
    ['rules: [{name: a, filter: []}]', /"a".*"filter"/],
    [
      'rules: [{name: a, filters: [{field: contrakt, value: x}]}]',
      /rule "a": filters\[0\]\.field .*"contrakt"/,
    ],
    ['rules: [{name: a, filters: [{field: contract, value: Shop}]}]', /"a".*A\.<address>/],
    ['rules:\n- name: a\n  filters:\n  - field: contract\n    value:', /"a".*filters\[0\]\.value/],
    ['rules: [{name: a, retain: 30}]', /"a".*retain.*30/],
    ['rules: [{name: a, retain: 0}]', /"a".*retain.*0/],
    [
      'rules: [{name: a, filters: [{field: Block_Timestamp, operator: gte, value: -1h}]}]',
      /"a".*-1h.*retain/,
    ],
    ['rules: [{name: a, expires: -1h}]', /"a".*expires.*-1h/],
    ['rules: [{name: a, retain: 1d, Retain: 2d}]', /"a".*retain/],
    ['rules: [{name: a, filters: [{field: payer, value: 0x1}]}]', /"a".*--index-accounts/],
  ])('%j is refused', (content, message) => {
    expect(() => read(content)).toThrow(message);
    expect(() => read(content)).toThrow(/--keep-rules .*rules\.yaml/);
  });
});
