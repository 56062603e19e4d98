import { isUtf8 } from 'node:buffer';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { decodeMessage } from '../../src/nodes/rpc/message-text.js';
import { repetitions } from '../support/programs.js';

/** The same rule, slowly, with Node as the judge of what is valid. */
function reference(bytes) {
  let text = '';
  let wasBad = false;
  for (let at = 0; at < bytes.length;) {
    const length = [1, 2, 3, 4].find(
      (size) => at + size <= bytes.length && isUtf8(bytes.subarray(at, at + size)),
    );
    text += length ? bytes.toString('utf8', at, at + length) : wasBad ? '' : '?';
    wasBad = !length;
    at += length ?? 1;
  }
  return text;
}

describe('decoding a message', () => {
  it.each([
    ['61fffe62', 'a?b'],
    ['c080', '?'],
    ['eda080', '?'],
    ['f4908080', '?'],
    ['e28261', '?a'],
    ['ffefbfbdff', '?\ufffd?'],
    ['efbbbf00ff', '\ufeff\0?'],
  ])('turns %s into %j', (hex, text) => {
    expect(decodeMessage(Buffer.from(hex, 'hex'))).toBe(text);
  });

  it('replaces each run of invalid bytes, and nothing else', () => {
    const edge = fc.constantFrom(
      0,
      0x41,
      0x7f,
      0x80,
      0x8f,
      0x90,
      0x9f,
      0xa0,
      0xbf,
      0xc1,
      0xc2,
      0xdf,
      0xe0,
      0xed,
      0xef,
      0xf0,
      0xf4,
      0xf5,
    );
    const property = fc.property(fc.array(edge, { maxLength: 12, size: 'max' }), (list) => {
      expect(decodeMessage(Buffer.from(list))).toBe(reference(Buffer.from(list)));
    });
    fc.assert(property, { seed: 1, numRuns: repetitions(3000) });
  });
});
