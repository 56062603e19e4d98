import { expect, it } from '@jest/globals';
import { parseBoolean } from '../../src/base/booleans.js';
import { refusal } from '../config/support.js';

it.each([
  [true, [true, 'true', 'TRUE', 't', ' Yes ', 'on', '1']],
  [false, [false, 'false', 'False', 'f', 'no', 'OFF', '0']],
])('reads each word for %s', (expected, words) => {
  expect(words.map((word) => parseBoolean(word, 'it'))).toEqual(words.map(() => expected));
});

it.each([[''], ['perhaps'], ['2'], [1], [null], [['true']]])('refuses %j, and names the setting', (value) => {
  expect(() => parseBoolean(value, 'ignore_live')).toThrow(refusal('ignore_live'));
});
