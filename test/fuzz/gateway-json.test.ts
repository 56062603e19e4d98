import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import fc from 'fast-check';
import { tryParseJson } from '../../src/base/json.js';
import { patchJson } from '../../src/gateway/rest/results.js';
import { resultRoute } from '../../src/gateway/rest/routes.js';
import { StatusMessages } from '../../src/gateway/rest/status-messages.js';
import { BLOCK, TX } from '../gateway/support.js';
import { fuzz } from './run.js';
import { applyEdits, edits } from './support.js';
import { applyValueEdits, typos, valueEdits } from './text-edits.js';

const REAL = 'the "real" text';
const failed = {
  block_id: BLOCK,
  status_code: 1,
  error_message: 'failed',
  events: [{ error_message: 'failed' }],
};
const linked = { ...failed, error_message: '', _links: { _self: `/v1/transaction_results/${TX}` } };
const other = { status_code: 1, error_message: 'its own: "\\ ,:{[' };
const update = { subscription_id: 'a', topic: 'transaction_statuses' };

const findTexts = async (places) => places.map(() => REAL);
const overHttp = (target) => (json) => patchJson(json, { locate: resultRoute(target).locate, findTexts });
function overSocket(json) {
  const messages = new StatusMessages({ texts: { find: findTexts }, maxReplyBytes: 10_000 });
  messages.noteRequest(
    Buffer.from(JSON.stringify({ ...update, action: 'subscribe', arguments: { tx_id: TX } })),
  );
  return messages.patch(json);
}

const itemsOf = (value) => (Array.isArray(value) ? value : []);

/** How each is patched, a sample, and where its results are. */
const KINDS = [
  [overHttp(`/v1/transaction_results/${TX}`), failed, (document) => [document]],
  [
    overHttp('/v1/transaction_results'),
    [failed, other, { status_code: 0, error_message: '' }, linked],
    itemsOf,
  ],
  [
    overHttp('/v1/transactions?expand=result'),
    [{ id: TX, error_message: 'failed', result: failed }, { result: linked }],
    (document) => itemsOf(document).map((item) => item?.result),
  ],
  [
    overSocket,
    { ...update, payload: { transaction_result: linked } },
    (document) => (document?.topic === update.topic ? [document.payload?.transaction_result] : []),
  ],
];

const WORDS = [
  ...'"\\,:{}[] 01',
  '\\"',
  '\\\\',
  '{},',
  '[],',
  '"result":{},',
  '"error_message":"failed",',
  '"error_message":"x",',
  '"status_code":0,',
];

const documents = fc.nat(KINDS.length - 1).chain((kind) => {
  const sample = KINDS[kind][1];
  const json = JSON.stringify(sample);
  // Where a member may begin, so that the document stays valid and has names twice.
  const withRepeat = fc.tuple(fc.nat(20), fc.constantFrom(...WORDS.slice(-4))).map(([count, word]) => {
    let seen = 0;
    return json.replace(/(?<=[{,])(?="\w+":)/g, () => (seen++ === count ? word : ''));
  });
  const damaged = fc.oneof(
    edits.map((changes) => applyEdits(Buffer.from(json), changes)),
    valueEdits.map((changes) => JSON.stringify(applyValueEdits(sample, changes), null, 1)),
    typos(fc.constant(json), WORDS).map((typo) => typo.damaged),
    withRepeat,
  );
  return damaged.map((content) => [kind, Buffer.from(content)]);
});

fuzz(
  'a damaged document differs afterwards in the missing texts alone, and an invalid one in nothing',
  { runs: 600, outcomes: ['invalid', 'left alone', 'patched'], inputs: documents },
  async ([kind, json]) => {
    const [patch, , resultsIn] = KINDS[kind];
    const patched = await patch(json);
    const expected = tryParseJson(json);
    const textless = resultsIn(expected).filter(
      (result) =>
        typeof result?.status_code === 'number' &&
        result.status_code !== 0 &&
        ['', 'failed'].includes(result.error_message),
    );
    if (textless.length === 0) {
      ok(patched.equals(json));
      return expected === undefined ? 'invalid' : 'left alone';
    }
    for (const result of textless) result.error_message = REAL;
    const withoutTexts = (bytes) =>
      bytes.toString('latin1').replaceAll(JSON.stringify(REAL), '""').replaceAll('"failed"', '""');

    deepStrictEqual(JSON.parse(patched), expected);
    strictEqual(withoutTexts(patched), withoutTexts(json));
    return 'patched';
  },
);
