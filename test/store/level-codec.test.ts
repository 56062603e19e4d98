import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { CorruptionError } from '../../src/store/corruption.js';
import { ByteReader, ByteWriter, appendChecksum, stripChecksum } from '../../src/store/level/codec/bytes.js';
import { Dictionary, DictionaryDraft, MAX_TEMPLATE_LENGTH } from '../../src/store/level/codec/dictionary.js';
import { decodeEntry, encodeEntry } from '../../src/store/level/codec/entry.js';
import { Table } from '../../src/store/level/codec/table.js';
import { splitText } from '../../src/store/level/codec/template.js';
import { repetitions } from '../support/programs.js';
import { count, failure, idOf, panicText } from './blocks.js';

const ID = idOf('transaction');

/** Encodes as a commit of one entry would, checks the way back, and gives the bytes. */
function roundTrip(dictionary, entry) {
  const draft = new DictionaryDraft(dictionary);
  const bytes = encodeEntry(entry, draft);
  draft.apply();
  expect(decodeEntry(bytes, entry.index, dictionary)).toEqual(entry);
  return bytes;
}

function digits(alphabet, ...lengths) {
  const unit = fc.constantFrom(...alphabet);
  return fc.constantFrom(...lengths).chain((n) => fc.string({ unit, minLength: n, maxLength: n }));
}

const awkwardText = fc
  .array(
    fc.oneof(
      fc.constantFrom('\0', '\0t', '\0n', '\0m', '\ufeff', '$&', '0x', '0X', ID, ID.toUpperCase()),
      fc.constantFrom(' ', '.', ':', ' |', '.Name', 'Code: ', '-', '\n'),
      digits('0019', 1, 2, 8, 15, 16, 17, 20, 64),
      digits('009af', 1, 15, 16, 40, 63, 64, 65),
      digits('0aF', 16, 64),
      fc.string({ unit: 'binary', minLength: 1, maxLength: 4 }),
    ),
    { minLength: 1, maxLength: 25, size: 'max' },
  )
  .map((parts) => parts.join(''));

describe('a text', () => {
  it.each([
    ['any characters', fc.string({ unit: 'binary', minLength: 1, size: 'medium' })],
    ['marks, digits and ids', awkwardText],
  ])('of %s comes back exactly, without a template and with one', (_title, anyText) => {
    const dictionary = new Dictionary();
    const property = fc.property(anyText, (text) => {
      roundTrip(dictionary, failure(ID, 0, text));
      roundTrip(dictionary, failure(ID, 0, text));
    });
    const numRuns = repetitions(1000);
    fc.assert(property, { seed: 3, numRuns });
    expect(dictionary.templates.rows).toBeGreaterThan(numRuns / 2);
  });

  it('of 26 MB comes back exactly', () => {
    const dictionary = new Dictionary();
    const text = '0a1 é\0'.repeat(2_000_000) + 'f'.repeat(12_000_000);
    const draft = new DictionaryDraft(dictionary);
    const bytes = encodeEntry(failure(ID, 0, text), draft);
    draft.apply();
    // Not `toBe(text)`: a failure would print both texts.
    expect(decodeEntry(bytes, 0, dictionary).errorMessage === text).toBe(true);
  });

  it('costs only its variables once its template is known', () => {
    const dictionary = new Dictionary();
    const sizes = count(20).map((n) => roundTrip(dictionary, failure(idOf(n), n)).length);
    expect(dictionary.templates.rows).toBe(1);
    expect(Math.max(...sizes.slice(1))).toBeLessThan(52);
  });

  it('shares a template with one from another line of a transaction, but not of a contract', () => {
    const templateOf = (own, other) =>
      splitText(`--> ${idOf(1)}:${own}:8\n${own} | pay()\n--> 0123456789abcdef.Shop:${other}:8`, idOf(1))
        .template;
    expect(templateOf(12, 5)).toBe(templateOf(34, 5));
    expect(templateOf(12, 5)).not.toBe(templateOf(12, 6));
  });

  it('that format 1 deflated stays readable', () => {
    const afterId =
      '01011ba6deb23234b2b2e0e2428d77585633a830b7343032b3b44c4a35314ab648b44885e58a82c44a05733d03530330' +
      '00251190630c0c8d8c4d4ccdcc2d2c1393925352d3f47c138bb2534bac8c8d4cad0c8d40aa146ab88c8d4ca1e9096c9b' +
      '46516a62717e9e264416338d71710100';
    const stored = Buffer.from(ID + afterId, 'hex');
    expect(decodeEntry(stored, 0, new Dictionary()).errorMessage).toBe(panicText(ID, 7));
  });
});

describe('the dictionary', () => {
  it('admits no template that was seen only once or is too long', () => {
    const dictionary = new Dictionary();
    const long = 'x'.repeat(MAX_TEMPLATE_LENGTH + 1);
    for (const text of ['one', 'two', long, long]) roundTrip(dictionary, failure(ID, 0, text));
    expect(dictionary.templates.rows).toBe(0);
  });

  it.each([
    ['rows', { rows: 2, totalLength: Infinity }],
    ['length', { rows: Infinity, totalLength: 150 }],
  ])('stops growing at its limit of %s, and entries stay exact', (_title, limits) => {
    const dictionary = new Dictionary(new Table(limits), new Table(limits));
    for (const n of [0, 0, 1, 1, 2, 2, 3, 3]) {
      roundTrip(dictionary, { ...failure(ID, 0, 'x'.repeat(60 + n)), executorId: idOf(n) });
    }
    expect([dictionary.templates.rows, dictionary.executors.rows]).toEqual([2, 2]);
  });

  it('learns nothing from a draft that is not applied', () => {
    const dictionary = new Dictionary();
    const draft = new DictionaryDraft(dictionary);
    for (const index of count(3)) encodeEntry(failure(ID, index), draft);
    expect([dictionary.templates.rows, dictionary.executors.rows, dictionary.sightings.size]).toEqual([
      0, 0, 0,
    ]);
  });
});

describe('a record', () => {
  it('keeps any safe integer', () => {
    const property = fc.property(fc.maxSafeNat(), (value) => {
      expect(new ByteReader(new ByteWriter().varint(value).finish()).varint()).toBe(value);
    });
    fc.assert(property, { seed: 4, examples: [[Number.MAX_SAFE_INTEGER]] });
  });

  it('is refused with any bit flipped or any end cut off', () => {
    const key = Buffer.from('key');
    const raw = appendChecksum(key, roundTrip(new Dictionary(), failure(ID, 0)));
    for (const at of count(raw.length)) {
      const changed = Buffer.from(raw);
      changed[at] ^= 1 << (at % 8);
      expect(() => stripChecksum(key, changed)).toThrow(CorruptionError);
      expect(() => stripChecksum(key, raw.subarray(0, at))).toThrow(CorruptionError);
    }
  });

  it('does not decode when cut short, whether deflated or from a template', () => {
    const dictionary = new Dictionary();
    for (const bytes of [roundTrip(dictionary, failure(ID, 0)), roundTrip(dictionary, failure(ID, 1))]) {
      for (const length of count(bytes.length)) {
        expect(() => decodeEntry(bytes.subarray(0, length), 0, dictionary)).toThrow(CorruptionError);
      }
    }
  });
});
