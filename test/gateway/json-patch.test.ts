import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { replaceStrings } from '../../src/gateway/rest/json-strings.js';
import { patchJson } from '../../src/gateway/rest/results.js';
import { resultRoute } from '../../src/gateway/rest/routes.js';
import { repetitions } from '../support/programs.js';
import { BLOCK, TX } from './support.js';

const SEEDED = { seed: 4511, numRuns: repetitions(300) };
const LIST = '/v1/transaction_results';
const ROUTES = [LIST, `${LIST}/${TX}`, '/v1/transactions?expand=result', '/experimental/v1/scheduled'];

async function patch(target, json, { text = 'real', unselected } = {}) {
  const locations = [];
  const patched = await patchJson(Buffer.from(json), {
    locate: resultRoute(target).locate,
    findTexts: async (asked) => asked.map((location) => (locations.push(location), text)),
    fetchUnselected: unselected && (async () => Buffer.from(JSON.stringify(unselected))),
  });
  return { patched, json: patched.toString(), locations };
}

const locationsIn = async (target, document) => (await patch(target, JSON.stringify(document))).locations;
const failed = { status_code: 1, error_message: 'failed' };

describe('patching JSON', () => {
  it('replaces the text of a textless failure, and no other byte', async () => {
    const decoy = fc.oneof(
      fc.json({ maxDepth: 2, stringUnit: 'grapheme' }),
      fc.constantFrom('18446744073709551615', '1.0e0', '{}', '[]', JSON.stringify(failed), '"\\\\"'),
      fc.constant(JSON.stringify(JSON.stringify(failed))),
    );
    const item = fc.record({
      code: fc.constantFrom(0, 1),
      text: fc.constantFrom('""', '"failed"', '"\\u0066ailed"', '"failed!"', 'null'),
      key: fc.constantFrom('"error_message"', '"error\\u005fmessage"'),
      space: fc.constantFrom('', ' ', '\n\t'),
      before: decoy,
      after: decoy,
    });
    const write = (items, real) => {
      const written = items.map(({ code, text, key, space, before, after }) => {
        const isTextless = code === 1 && ['', 'failed'].includes(JSON.parse(text));
        const final = real && isTextless ? real : text;
        return `{"z":${before},${space}${key}${space}:${space}${final},"status_code":${code},"a":${after}}`;
      });
      return `[${written.join(' ,')}]\n`;
    };
    const property = fc.asyncProperty(fc.array(item, { maxLength: 4 }), async (items) => {
      expect((await patch(LIST, write(items))).json).toBe(write(items, '"real"'));
    });
    await fc.assert(property, SEEDED);
  });

  it('writes any text so that it reads back exactly, and cannot open a tag', () => {
    const texts = fc.oneof(fc.string({ unit: 'binary' }), fc.constant('</script>&"\\\u2028\0$&'));
    const property = fc.property(texts, (text) => {
      const json = replaceStrings(Buffer.from('{"a":["x","y"]}'), [{ path: ['a', 1], text }]).toString();
      expect(JSON.parse(json)).toEqual({ a: ['x', text] });
      expect(json).not.toMatch(/[<>&\u2028]/);
    });
    fc.assert(property, SEEDED);
  });

  it('gives back any other document as it is, valid or not', async () => {
    const whole = JSON.stringify([failed]);
    const cutOff = fc.nat(whole.length - 1).map((length) => whole.slice(0, length));
    const others = fc.oneof(
      fc.json(),
      fc.uint8Array(),
      cutOff,
      fc.constant('['.repeat(9000) + ']'.repeat(9000)),
    );
    const property = fc.asyncProperty(fc.constantFrom(...ROUTES), others, async (target, json) => {
      expect((await patch(target, json)).patched).toEqual(Buffer.from(json));
    });
    await fc.assert(property, SEEDED);
  });

  it('keeps bytes that are not UTF-8', async () => {
    const withText = (text) =>
      Buffer.from(`[{"x":"\xff\xc3","status_code":1,"error_message":"${text}"}]`, 'latin1');

    expect((await patch(LIST, withText('failed'))).patched).toEqual(withText('real'));
  });
});

describe('placing a REST result', () => {
  it('takes the block from the result, else from the request', async () => {
    const other = 'c2'.repeat(32);

    expect(
      await locationsIn(`${LIST}?block_id=${other}`, [{}, { ...failed, block_id: BLOCK }, failed]),
    ).toEqual([
      { block: BLOCK, index: 1 },
      { block: other, index: 2 },
    ]);
    expect(await locationsIn(`${LIST}?block_height=1042`, [failed])).toEqual([{ block: 1042, index: 0 }]);
    expect(await locationsIn(`${LIST}?block_height=sealed`, [failed])).toEqual([{ index: 0 }]);
  });

  it('takes a scheduled transaction from its link, and ignores the block that its request names', async () => {
    const result = { ...failed, _links: { _self: `${LIST}/${TX}` } };

    expect(await locationsIn(`${LIST}/42?block_id=${BLOCK}`, result)).toEqual([{ transactionId: TX }]);
  });

  it('finds the results of experimental items, alone, in lists and nested', async () => {
    const contract = { block_height: '7', transaction_id: TX, transaction_index: 3, result: failed };
    const scheduled = { executed_transaction_id: TX, result: { ...failed, block_id: BLOCK } };
    const page = { scheduled_transactions: [{ ...scheduled, handler_contract: contract }] };
    const locations = [
      { block: BLOCK, transactionId: TX },
      { block: 7, transactionId: TX, index: 3 },
    ];

    expect(await locationsIn('/experimental/v1/scheduled', page)).toEqual(locations);
    expect(await locationsIn('/experimental/v1/contracts/A.01.B', contract)).toEqual([locations[1]]);
  });

  it('leaves a selection alone when the second reply is about something else', async () => {
    const selected = '[{"error_message":"failed"},{"error_message":""}]';
    const unselected = [
      { ...failed, block_id: BLOCK },
      { ...failed, block_id: BLOCK },
    ];

    expect((await patch(LIST, selected, { unselected })).json).toBe(selected);
  });

  it('drops only `select` for the second request', () => {
    expect(resultRoute(`${LIST}?a=%20+&s%65lect=x,y&b`).unselectedTarget).toBe(`${LIST}?a=%20+&b`);
  });
});
