import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { findTextless, withTexts } from '../../src/gateway/grpc/results.js';
import { repetitions } from '../support/programs.js';
import { encode, failedResult, id } from './protobuf.js';
import { BLOCK, TX } from './support.js';

const SEEDED = { seed: 4511, numRuns: repetitions(400) };
const shapes = fc.constantFrom('result', 'list', 'update');
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
const realText = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 200, size: 'max' });

function patch(message, shape, text) {
  const results = findTextless(message, shape);
  return withTexts(
    message,
    results,
    results.map(() => text),
  );
}

const unknownField = fc.oneof(
  fc
    .tuple(
      fc.oneof(fc.constant(4), fc.integer({ min: 9, max: 2 ** 20 })),
      fc.oneof(fc.maxSafeNat(), bytes(150)),
    )
    .map((field) => encode(field)),
  fc.constantFrom('5d01020304', '610102030405060708', '1801', '1200').map(id),
);
const unknownFields = fc.array(unknownField, { maxLength: 3 }).map((fields) => Buffer.concat(fields));

const results = fc.record({
  code: fc.constantFrom(0, 1, 300),
  text: fc.constantFrom(undefined, '', 'failed', 'Failed', 'failed ', 'a real text'),
  around: fc.array(unknownFields, { minLength: 3, maxLength: 3 }),
});

/** The bytes of a result as it comes, or, given `real`, as it must leave. */
function bytesOf({ code, text, around: [before, between, after] }, real) {
  const final = real !== undefined && code !== 0 && (!text || text === 'failed') ? real : text;
  const message = final === undefined ? Buffer.alloc(0) : encode([3, final]);
  const middle = text === undefined ? [message, between] : [between, message];
  return Buffer.concat([before, encode([2, code]), ...middle, after]);
}

describe('patching protobuf', () => {
  it('changes the text of a textless failure, and no other byte', () => {
    const property = fc.property(results, realText, (result, text) => {
      expect(patch(bytesOf(result), 'result', text)).toEqual(bytesOf(result, text));
    });
    fc.assert(property, SEEDED);
  });

  it('mends the lengths around the results of a list', () => {
    const items = fc.array(fc.tuple(results, unknownFields), { maxLength: 5 });
    const listOf = (all, text) =>
      Buffer.concat(all.flatMap(([result, other]) => [encode([1, bytesOf(result, text)]), other]));
    const property = fc.property(items, realText, (all, text) => {
      expect(patch(listOf(all), 'list', text)).toEqual(listOf(all, text));
    });
    fc.assert(property, SEEDED);
  });

  it('survives damaged messages, and leaves nothing to patch in those that it patches', () => {
    const whole = encode([1, failedResult('failed')], [2, 7]);
    const damaged = fc
      .tuple(fc.constantFrom(whole, failedResult('failed')), fc.nat(whole.length), fc.nat(3), bytes(3))
      .map(([base, at, cut, noise]) => Buffer.concat([base.subarray(0, at), noise, base.subarray(at + cut)]));
    const property = fc.property(fc.oneof(bytes(60), damaged), shapes, (message, shape) => {
      const patched = patch(message, shape, 'real');
      if (findTextless(message, shape).length === 0) expect(patched).toBe(message);
      else expect([patched.includes('real'), findTextless(patched, shape)]).toEqual([true, []]);
    });
    fc.assert(property, { ...SEEDED, numRuns: repetitions(3000) });
  });

  it('finds a code behind a padded tag, and none within an event', () => {
    expect(findTextless(id('90800001'), 'result')).toHaveLength(1);
    expect(findTextless(encode([1, 4], [4, encode([2, 1])], [5, id(BLOCK)]), 'result')).toEqual([]);
  });

  it('leaves a message alone that is cut off after the result', () => {
    expect(findTextless(Buffer.concat([failedResult('failed'), id('220541')]), 'result')).toEqual([]);
  });

  it.each([
    ['a field number above 2^29 - 1', '808080801000'],
    ['a varint of more than 64 bits', '20ffffffffffffffffff02'],
  ])('leaves a message alone that has %s', (_, hex) => {
    expect(findTextless(Buffer.concat([failedResult('failed'), id(hex)]), 'result')).toEqual([]);
  });

  it('judges a code by its low 32 bits, as decoders do', () => {
    const codes = ['10ffffffffffffffffff01', '108080808010'];

    expect(codes.map((hex) => findTextless(id(hex), 'result').length)).toEqual([1, 0]);
  });

  it('judges by the last of repeated fields, as decoders do', () => {
    expect(findTextless(failedResult('failed', [3, 'real']), 'result')).toEqual([]);
    expect(findTextless(failedResult('failed', [2, 0]), 'result')).toEqual([]);
  });

  it('places a result by its block id, else its height, and by its position in a list', () => {
    const unknownIds = encode([2, 1], [5, Buffer.alloc(32)], [6, Buffer.alloc(32)], [8, 1042]);
    const list = encode([1, encode([1, 4])], [1, failedResult('failed')], [1, unknownIds]);

    expect(findTextless(list, 'list').map(({ location }) => location)).toEqual([
      { block: BLOCK, transactionId: TX, index: 1 },
      { block: 1042, index: 2 },
    ]);
  });
});
