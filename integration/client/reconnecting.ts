import { describe, expect, it } from '@jest/globals';
import { skipTarget } from '../../src/client/stream/skips.js';
import { faultyLine } from '../support/faulty-line.js';
import { serveHttp } from '../support/http.js';
import { range, sealFailing } from '../support/network.js';
import {
  collect,
  END,
  open,
  QUICKLY,
  record,
  refusal,
  scriptedStream,
  serveChain,
  start,
  textsOf,
} from './support.js';

const textsIn = (frames) => frames.flatMap(({ content }) => content?.error_message ?? []);

export function describeReconnecting() {
  describe('reconnecting', () => {
    it('gives each failure once, through a cut, a silence and a handshake that hangs', async () => {
      const { net, server, caughtUp } = await serveChain({ streamHeartbeat: '100ms' });
      const line = await faultyLine(server.url);
      const retry = { ...QUICKLY, initialAttempts: Infinity };
      const stream = open(line.url, { start_from: 1000 }, { connectTimeoutMs: 200, retry });
      const events = record(stream, 'message', 'disconnect', 'reconnect');
      const reasons = () => events.disconnect.map(({ error }) => error.message).join('\n');
      const hasAll = () => events.atLeast(textsOf(net).length, 'message');
      await hasAll();

      line.cut();
      sealFailing(net, 'after a cut', 'twice');
      await hasAll();
      line.mode = 'silent';
      line.silence();
      sealFailing(net, 'in a silence');
      await caughtUp();
      await events.atLeast(events.disconnect.length + 2, 'disconnect');
      line.mode = 'open';
      await hasAll();

      expect(textsIn(events.message)).toEqual(textsOf(net));
      expect(new Set(events.disconnect.map(({ error }) => error.code))).toEqual(new Set(['unreachable']));
      expect(reasons()).toContain('200 ms');
      expect(events.reconnect.length).toBeGreaterThanOrEqual(2);
      const resumed = open(server.url, { cursor: events.message.at(-3).cursor, ignore_live: true });
      expect(textsIn(await collect(resumed))).toEqual(['twice', 'in a silence']);
      await expect(collect(open(server.url, { cursor: 'x' }))).rejects.toMatchObject({
        code: 'invalid_argument',
      });
    });

    it('without replay, skips to a pruned head only if no bound is a time', () => {
      const status = { highest_height: '9', highest_timestamp: null };
      const requests = [{}, { start_from: '2999-01-01' }, { read_until: '2999-01-01' }];
      expect(requests.map((request) => skipTarget(status, request))).toEqual([9, undefined, undefined]);
    });

    it('without replay, skips to the head or the end, and says what it skipped', async () => {
      const { net, server, caughtUp } = await serveChain({}, { blocks: 0 });
      sealFailing(net, '1001');
      await caughtUp();
      const line = await faultyLine(server.url);
      const stream = open(line.url, { read_until: 1008 }, { replayOnReconnect: false });
      const events = record(stream, 'frame', 'start', 'disconnect');
      const outage = async (...texts) => {
        const [starts, losses] = [events.start.length, events.disconnect.length];
        line.mode = 'refusing';
        line.cut();
        await events.atLeast(losses + 1, 'disconnect');
        for (const text of texts) sealFailing(net, text);
        await caughtUp();
        line.mode = 'open';
        await events.atLeast(starts + 1, 'start');
      };
      await events.atLeast(1, 'frame');
      await outage();
      await outage('1002', '1003', '1004');
      await events.atLeast(3, 'frame');
      await outage('1005', '1006', '1007', '1008', '1009');

      // A message's cursor does not say that its block had no more.
      const skipped = [range(1001, 1003), range(1004, 1007)].map((heights) => ({
        ...heights,
        state: 'skipped',
      }));
      await stream.done;
      const entry = (text) => ({ content: { error_message: text } });
      expect(events.frame).toMatchObject([
        entry('1001'),
        skipped[0],
        entry('1004'),
        skipped[1],
        entry('1008'),
        { type: 'end', incomplete: [{ ...range(1001, 1007), state: 'skipped' }] },
      ]);
    });

    it("goes on after each refusal that may pass, from the last cursor and to the first start's end", async () => {
      const server = await scriptedStream(
        [refusal('rate_limited')],
        [{ ...start('s'), read_until: '90' }, refusal('unavailable')],
        [start('s'), { type: 'heartbeat', cursor: 'h' }, refusal('too_slow', 'h')],
        [refusal('write_failed')],
        [start('h'), END],
      );
      const retry = { ...QUICKLY, initialAttempts: 1 };
      expect(await collect(open(server.url, { read_until: -10 }, { retry }))).toEqual([END]);
      expect(server.requests).toEqual([
        { read_until: -10 },
        { read_until: -10 },
        ...['s', 'h', 'h'].map((cursor) => ({ read_until: '90', cursor })),
      ]);
    });

    it('asks what the request said at the call, and lets no NaN pass for a default', async () => {
      const server = await scriptedStream([refusal('rate_limited')], [start('s'), END]);
      const request = { start_from: NaN, filters: [{ field: 'index', value: 1 }] };
      const stream = open(server.url, request);
      request.filters[0].value = 2;
      await collect(stream);
      expect(server.requests).toEqual(
        Array(2).fill({ start_from: 'NaN', filters: [{ field: 'index', value: 1 }] }),
      );
    });

    it('gives up on a server that never spoke, and on one that did only if told to', async () => {
      const { url } = await serveHttp((_request, response) => response.writeHead(404).end());
      const stream = open(url);
      const { disconnect } = record(stream, 'disconnect');
      await expect(collect(stream)).rejects.toMatchObject({
        code: 'unreachable',
        message: expect.stringMatching(/ws:.*404.*proxy/),
      });
      expect(disconnect.map(({ failures }) => failures)).toEqual([1, 2]);

      const stranger = await scriptedStream([{ type: 'hello' }]);
      await expect(collect(open(stranger.url, {}, { retry: { initialAttempts: 1 } }))).rejects.toMatchObject({
        code: 'unreachable',
      });

      const busy = await scriptedStream([refusal('rate_limited')], [refusal('rate_limited')]);
      const limited = open(busy.url, {}, { retry: { ...QUICKLY, attempts: 2 } });
      await expect(limited.done).rejects.toMatchObject({ code: 'rate_limited' });
    });
  });
}
