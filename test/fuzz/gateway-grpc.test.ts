import { deepStrictEqual } from 'node:assert';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { systemClock } from '../../src/base/clock.js';
import { FrameRewriter } from '../../src/gateway/grpc/frame-rewriter.js';
import { ReplyPatcher } from '../../src/gateway/grpc/reply-patcher.js';
import { encode, failedResult, framed } from '../gateway/protobuf.js';
import { fieldsOf } from './protobuf-fields.js';
import { fuzz } from './run.js';
import { applyEdits, edits, mutations } from './support.js';

/** Long enough to need another byte in each length around it. */
const REAL = 'é'.repeat(70);
const MAX_BYTES = 1000;
const [ENCLOSED, CODE, TEXT] = [1, 2, 3];

const results = fc.constantFrom(
  failedResult('failed', [8, 1042]),
  encode([CODE, 1], [TEXT, 'failed']),
  encode([CODE, 1], [4, encode([TEXT, 'failed'])]),
  encode([CODE, 1], [TEXT, 'its own']),
  Buffer.from('08045d01020304610102030405060708', 'hex'),
);
const enclosed = (maxLength) =>
  fc
    .array(results, { minLength: 1, maxLength })
    .map((all) => encode(...all.map((one) => [ENCLOSED, one]), [2, 7]));
// Damage from before a result was enclosed gets past the length around it.
const damagedWithin = mutations(results).map(({ damaged }) => encode([ENCLOSED, damaged]));
const replies = fc.oneof(
  fc.tuple(
    fc.constant('result'),
    mutations(results).map(({ damaged }) => damaged),
  ),
  fc.tuple(
    fc.constantFrom('list', 'update'),
    fc.oneof(
      damagedWithin,
      mutations(enclosed(3)).map(({ damaged }) => damaged),
    ),
  ),
);

function patcherFor(shape, encoding) {
  const texts = { find: async (places) => places.map(() => REAL) };
  const patcher = new ReplyPatcher({ shape }, {}, { texts, clock: systemClock, maxReplyBytes: MAX_BYTES });
  patcher.noteReply({ 'grpc-encoding': encoding });
  return patcher;
}

function withRealText(fields) {
  const code = fields.findLastIndex(({ number, type }) => number === CODE && type === 0);
  const text = fields.findLastIndex(({ number, type }) => number === TEXT && type === 2);
  const hasFailed = code >= 0 && fields[code].value % 2n ** 32n !== 0n;
  if (!hasFailed || !['', 'failed'].includes(fields[text]?.value.toString() ?? '')) return fields;
  const real = { number: TEXT, type: 2, value: Buffer.from(REAL) };
  return text < 0 ? fields.toSpliced(code + 1, 0, real) : fields.with(text, real);
}

/** All fields of a reply, with `change` applied to those of each result. Undefined if it cannot be judged. */
function decoded(message, shape, change = (fields) => fields) {
  const fields = fieldsOf(message);
  if (!fields || shape === 'result') return fields && change(fields);
  const isResult = ({ number, type }) => number === ENCLOSED && type === 2;
  const inner = fields.filter(isResult).map(({ value }) => fieldsOf(value));
  if (inner.includes(undefined) || (shape === 'update' && inner.length > 1)) return undefined;
  return fields.map((field) => (isResult(field) ? change(inner.shift()) : field));
}

function judge(before, after, shape) {
  const expected = decoded(before, shape, withRealText);
  if (expected) deepStrictEqual(decoded(after, shape), expected);
  else deepStrictEqual(after, before);
  return !expected ? 'undecodable' : after.equals(before) ? 'left alone' : 'patched';
}

fuzz(
  'a damaged reply differs afterwards in the missing texts alone, and an undecodable one in nothing',
  { runs: 1000, outcomes: ['undecodable', 'left alone', 'patched'], inputs: replies },
  async ([shape, message]) => {
    const frame = await patcherFor(shape).rewrite(framed(message));

    deepStrictEqual(frame, framed(frame.subarray(5)));
    return judge(message, frame.subarray(5), shape);
  },
);

it.each([
  ['is said to be compressed, in a call without compression', 'identity', framed(failedResult('failed'), 1)],
  ['has an unknown flag', 'gzip', framed(gzipSync(failedResult('failed')), 2)],
])('a frame that %s is not made valid', async (_, encoding, frame) => {
  expect(await patcherFor('result', encoding).rewrite(frame)).toBe(frame);
});

/** The whole frames of a stream, and what is left after them. */
function split(stream) {
  const frames = [];
  let rest = stream;
  while (rest.length >= 5 && rest.length >= 5 + rest.readUInt32BE(1)) {
    frames.push(rest.subarray(0, 5 + rest.readUInt32BE(1)));
    rest = rest.subarray(frames.at(-1).length);
  }
  return { frames, rest };
}

/** Undefined where a client would refuse the frame. */
function messageOf(frame, encoding) {
  if (frame[0] === 0) return frame.subarray(5);
  try {
    return frame[0] === 1 && encoding === 'gzip' ? gunzipSync(frame.subarray(5)) : undefined;
  } catch {
    return undefined;
  }
}

const streams = fc
  .tuple(
    fc.array(fc.tuple(results, fc.nat(2)), { minLength: 1, maxLength: 3 }),
    fc.constantFrom('identity', 'gzip'),
    edits,
    fc.integer({ min: 1, max: 200 }),
  )
  .map(([messages, encoding, changes, size]) => {
    const frames = messages.map(([one, flag]) =>
      framed(flag && encoding === 'gzip' ? gzipSync(one) : one, flag),
    );
    const stream = applyEdits(Buffer.concat(frames), changes);
    const chunks = Array.from({ length: Math.ceil(stream.length / size) }, (_, at) =>
      stream.subarray(at * size, (at + 1) * size),
    );
    return { stream, chunks, encoding };
  });

fuzz(
  'a damaged stream keeps its frames, and one that a client would refuse stays as it is',
  { runs: 300, outcomes: ['patched', 'left alone'], inputs: streams },
  async ({ stream, chunks, encoding }) => {
    const sent = [];
    await new Promise((finish) => {
      const outlet = { send: (bytes) => sent.push(bytes), caughtUp: () => undefined, finish };
      const rewriter = new FrameRewriter(patcherFor('result', encoding), outlet, MAX_BYTES);
      for (const chunk of chunks) rewriter.write(chunk);
      rewriter.end();
    });
    const [before, after] = [stream, Buffer.concat(sent)].map(split);

    deepStrictEqual([after.frames.length, after.rest], [before.frames.length, before.rest]);
    for (const [at, frame] of before.frames.entries()) {
      const message = messageOf(frame, encoding);
      if (message) judge(message, messageOf(after.frames[at], encoding), 'result');
      else deepStrictEqual(after.frames[at], frame);
    }
    return stream.equals(Buffer.concat(sent)) ? 'left alone' : 'patched';
  },
);
