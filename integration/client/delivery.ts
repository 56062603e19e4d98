import { describe, expect, it } from '@jest/globals';
import { waitFor } from '../../test/support/wait.js';
import { collect, END, message, open, record, refusal, scriptedStream, start } from './support.js';

const cursorsOf = (frames) => frames.map(({ cursor }) => cursor);

export function describeDelivery() {
  describe("a stream's frames", () => {
    const frames = [
      start('s'),
      message('m'),
      { type: 'gap', cursor: 'g' },
      { type: 'heartbeat', cursor: 'h' },
      { type: 'repair', cursor: 'r', content: {} },
      { type: 'from_the_future', cursor: 'f' },
      END,
    ];

    it('wait for a loop that comes late, and the cursor follows what it was given', async () => {
      const stream = open((await scriptedStream(frames)).url);
      await record(stream, 'start').atLeast(1, 'start');
      expect(stream.cursor).toBe('s');
      const cursors = [];
      for await (const frame of stream) cursors.push([frame.cursor, stream.cursor].join());
      expect(cursors).toEqual(['m,m', expect.stringMatching(/^g,[gh]$/), 'r,r', 'f,f', 'end,end']);
    });

    it('reach listeners, and a listener for messages gets repairs too', async () => {
      const stream = open((await scriptedStream(frames)).url);
      const removed = [];
      const remove = (frame) => removed.push(frame);
      const names = ['message', 'repair', 'gap', 'heartbeat', 'end'];
      const events = record(stream, ...names);
      stream.on('message', remove).off('message', remove);
      expect(await stream.done).toEqual(END);
      expect(names.map((name) => cursorsOf(events[name]))).toEqual([
        ['m', 'r'],
        ['r'],
        ['g'],
        ['h'],
        ['end'],
      ]);
      expect(removed).toEqual([]);
      expect(() => stream.on('data', remove)).toThrow(
        expect.objectContaining({ code: 'invalid_argument', message: expect.stringMatching(/"data"/) }),
      );
    });

    it('are not lost in silence to a listener that came before the loop', async () => {
      const stream = open((await scriptedStream(frames)).url);
      await record(stream, 'gap').atLeast(1, 'gap');
      await expect(collect(stream)).rejects.toMatchObject({ code: 'invalid_argument' });
    });

    it.each(['break', 'stop', 'abort'])('end at %s, which closes the socket', async (way) => {
      const server = await scriptedStream(frames);
      const controller = new AbortController();
      const stream = open(server.url, {}, { signal: controller.signal });
      for await (const frame of stream) {
        expect(frame.cursor).toBe('m');
        if (way === 'break') break;
        if (way === 'stop') stream.stop();
        else controller.abort();
      }
      expect([await stream.done, stream.cursor]).toEqual([undefined, 'm']);
      await waitFor(() => server.sockets[0].readyState === server.sockets[0].CLOSED, 'the close');
    });

    it('come before the final error that followed them', async () => {
      const server = await scriptedStream([start('s'), message('m'), refusal('from_the_future')]);
      const stream = open(server.url);
      await waitFor(() => server.sockets[0]?.readyState === 3, 'the close');
      const loop = stream[Symbol.asyncIterator]();
      expect((await loop.next()).value.cursor).toBe('m');
      await expect(loop.next()).rejects.toMatchObject({ code: 'from_the_future' });
      expect(server.requests).toHaveLength(1);
    });

    it('stop at a listener that fails', async () => {
      const stream = open((await scriptedStream(frames)).url);
      const { error, atLeast } = record(stream, 'error');
      stream.on('message', () => Promise.reject(new Error('disk full')));
      await atLeast(1, 'error');
      expect([error[0].code, error[0].cause.message, stream.cursor]).toEqual(['internal', 'disk full', 'm']);
    });

    it('stay with the server while a listener is busy', async () => {
      const long = Array.from({ length: 24 }, (_, n) => message(`${n}`, 'x'.repeat(1e6)));
      const server = await scriptedStream([{ ...start('s'), heartbeat_ms: 1 }, ...long, END]);
      const stream = open(server.url, {}, { bufferSize: 1000 });
      let goOn;
      const busy = new Promise((resolve) => (goOn = resolve));
      const cursors = [];
      stream.on('message', ({ cursor }) => (cursors.push(cursor), busy));
      // Longer than the silence that would count as a loss.
      await waitFor(() => cursors.length > 0, 'the first message');
      await new Promise((resolve) => setTimeout(resolve, 800));
      expect([cursors.length, server.requests.length]).toEqual([1, 1]);
      expect(server.sockets[0].bufferedAmount).toBeGreaterThan(5e6);
      goOn();
      await stream.done;
      expect(cursors).toEqual(cursorsOf(long));
    });
  });
}
