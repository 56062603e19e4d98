import { describe, expect, it } from '@jest/globals';
import { formatDuration, parseDuration, parseSize } from '../../src/base/quantities.js';
import { refusal } from '../config/support.js';

describe('durations', () => {
  it.each([
    ['500ms', 500],
    ['1h30m', 5_400_000],
    ['30d', 2_592_000_000],
    ['1.5s', 1500],
    [' 3 S ', 3000],
    ['250us', 0.25],
    ['0', 0],
  ])('read %j', (text, ms) => {
    expect(parseDuration(text, 'x')).toBe(ms);
  });

  it.each(['', '5', '-1s', '1s5', 's', '1w', '1,5s', `${'9'.repeat(400)}s`])('refuse %j by name', (text) => {
    expect(() => parseDuration(text, '--hedge-delay')).toThrow(refusal('--hedge-delay'));
  });

  it.each([
    [12, '12ms'],
    [45_000, '45s'],
    [3_600_000, '1h'],
    [11_525_000, '3h12m'],
    [90_000_000, '1d1h'],
  ])('print %i ms as %s', (ms, text) => {
    expect(formatDuration(ms)).toBe(text);
  });
});

describe('sizes', () => {
  it.each([
    ['1024', 1024],
    ['64MiB', 2 ** 26],
    ['2 gb', 2e9],
    ['1.5KiB', 1536],
  ])('read %j', (text, bytes) => {
    expect(parseSize(text, 'x')).toBe(bytes);
  });

  it('refuse a unit that could mean two things', () => {
    expect(() => parseSize('64M', '--max-reply-size')).toThrow(refusal('--max-reply-size', '64M'));
  });
});
