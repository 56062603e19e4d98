import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { FrameRewriter } from '../../src/gateway/grpc/frame-rewriter.js';
import { repetitions } from '../support/programs.js';
import { framed } from './protobuf.js';

const MAX = 20;
const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((array) => Buffer.from(array));
const doubled = (frame) => framed(Buffer.concat([frame.subarray(5), frame.subarray(5)]));
const [A, B, C] = ['a', 'b', 'c'].map((text) => framed(Buffer.from(text)));

function setUp(rewrite) {
  const events = [];
  const outlet = {
    send: (sent) => events.push(sent),
    caughtUp: () => events.push('caught up'),
    finish: () => events.push('finish'),
  };
  return { events, rewriter: new FrameRewriter({ rewrite }, outlet, MAX) };
}

describe('splitting a stream into messages', () => {
  it('rewrites each in order, wherever the chunks are cut, and lets oversized and cut-off ones pass', async () => {
    const rewrite = (frame) => (frame.length % 2 ? doubled(frame) : Promise.resolve(doubled(frame)));
    const cutOff = fc.nat(9).map((length) => framed(Buffer.alloc(5)).subarray(0, length));
    const property = fc.asyncProperty(
      fc.array(bytes(40), { maxLength: 8 }),
      cutOff,
      fc.integer({ min: 1, max: 60 }),
      fc.infiniteStream(fc.boolean()),
      async (messages, tail, size, pauses) => {
        const frames = messages.map((message) => framed(message));
        const input = Buffer.concat([...frames, tail]);
        const { events, rewriter } = setUp(rewrite);
        for (let start = 0; start < input.length; start += size) {
          rewriter.write(input.subarray(start, start + size));
          if (pauses.next().value) await Promise.resolve();
        }
        rewriter.end();
        await nextTurn();
        const output = Buffer.concat(events.filter(Buffer.isBuffer));
        const expected = frames.map((frame) => (frame.length - 5 > MAX ? frame : doubled(frame)));
        expect(output.toString('hex')).toBe(Buffer.concat([...expected, tail]).toString('hex'));
        expect(events.indexOf('finish')).toBe(events.length - 1);
      },
    );
    await fc.assert(property, { seed: 4511, numRuns: repetitions(400) });
  });

  it('sends a chunk of one frame on at once, without a copy', () => {
    const { events, rewriter } = setUp((frame) => frame);

    rewriter.write(A);

    expect(events[0]).toBe(A);
  });

  it('holds later frames and the end back while it waits, and sends the original if the wait fails', async () => {
    const waits = [];
    const { events, rewriter } = setUp((frame) =>
      frame.equals(B) ? new Promise((resolve, reject) => waits.push({ resolve, reject })) : frame,
    );

    rewriter.write(Buffer.concat([A, B, C]));
    rewriter.write(A);
    expect([events.splice(0), rewriter.isWaiting]).toEqual([[A], true]);
    waits[0].resolve(doubled(B));
    await nextTurn();
    expect(events.splice(0)).toEqual([doubled(B), C, A, 'caught up']);

    rewriter.write(B);
    rewriter.end();
    rewriter.end();
    expect(events).toEqual([]);
    waits[1].reject(new Error('a bug'));
    await nextTurn();
    expect(events).toEqual([B, 'finish']);
  });
});
