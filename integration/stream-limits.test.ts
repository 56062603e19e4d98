import { describe, expect, it, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { brief } from '../test/read/stream/support.js';
import { count, failure, idOf } from '../test/store/blocks.js';
import { onCleanup } from '../test/support/cleanup.js';
import { skippingClock } from '../test/support/clocks.js';
import { itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { sealFailing, serve, startNetwork } from './support/network.js';
import { openStream, readStream, serveHistoric, storeWith } from './support/stream.js';

const oneFailure = (height) => [failure(idOf(height), 1)];
const messagesIn = (frames) => frames.filter(({ type }) => type === 'message').map(brief);
const metricIs = (server, series, value) =>
  waitFor(async () => (await server.metric(series)) === value, `${series} to be ${value}`);

/** A clock whose timers of one length fire only on demand, so that a busy machine cannot set them off. */
function clockHolding(heldMs) {
  const real = skippingClock();
  const held = new Set<() => void>();
  return {
    now: real.now,
    after(ms, action) {
      if (ms !== heldMs) return real.after(ms, action);
      held.add(action);
      return () => held.delete(action);
    },
    held,
    fire: () => [...held].forEach((action) => held.delete(action) && action()),
  };
}

/** Collects whatever LevelDB hands out that must be closed. */
function watchResources() {
  const open = new Set();
  const { attachResource, detachResource } = ClassicLevel.prototype;
  const spies = [
    jest.spyOn(ClassicLevel.prototype, 'attachResource').mockImplementation(function (resource) {
      open.add(resource);
      attachResource.call(this, resource);
    }),
    jest.spyOn(ClassicLevel.prototype, 'detachResource').mockImplementation(function (resource) {
      open.delete(resource);
      detachResource.call(this, resource);
    }),
  ];
  onCleanup(() => spies.forEach((spy) => spy.mockRestore()));
  return open;
}

describe('readers that are too many or too slow', () => {
  itSlow(
    'field case 15: 50 replays are capped, bounded and dropped with a cursor, while indexing keeps up',
    async () => {
      const resources = watchResources();
      const net = await startNetwork({ blocks: 0 });
      // 15 MB, several times what the system buffers for a socket.
      const blocks = count(150).map((n) => sealFailing(net, `${n} ${'long '.repeat(20_000)}`));
      const clock = clockHolding(3_600_000 + 1);
      const server = await serve(net, { maxStreamReplays: 6, streamStallTimeout: '1h1ms' }, { clock });
      await server.completeUpTo(net.chain.sealedHeight);
      const atTheTip = await openStream(server, { start_from: net.chain.sealedHeight + 1 });

      const replay = { start_from: 1000 };
      const admitted = [];
      for (let n = 1; n <= 6; n++) {
        admitted.push(await openStream(server, replay));
        admitted.at(-1).socket.pause();
        await metricIs(server, 'stream_replays', n);
      }
      const refusal = {
        type: 'error',
        code: 429,
        reason: 'rate_limited',
        message: expect.stringContaining('--max-stream-replays'),
      };
      expect(await Promise.all(count(44).map(() => readStream(server, replay)))).toEqual(
        Array(44).fill([refusal]),
      );

      const live = sealFailing(net, 'live');
      expect(messagesIn(await atTheTip.atLeast(1, 'message'))).toEqual([`message ${live.height}/1`]);
      for (const leaver of admitted.splice(2)) leaver.socket.terminate();
      await metricIs(server, 'stream_replays', 2);
      await metricIs(server, 'stream_sockets', 3);
      // Each holds one step: 256 KiB, and the frame that passed that.
      const backlog = await waitFor(
        async () => clock.held.size === 2 && server.metric('stream_backlog_bytes'),
        'stalls',
      );
      expect(backlog).toBeLessThan(2 * 370_000);

      await waitFor(async () => (clock.fire(), (await server.metric('stream_replays')) === 0), 'the drops');
      const [stalled] = admitted;
      stalled.socket.resume();
      expect(await stalled.closed).toEqual([1013, 'too_slow']);
      const { cursor, ...drop } = stalled.frames.at(-1);
      expect(drop).toMatchObject({ type: 'error', code: 408, reason: 'too_slow' });
      const rest = await readStream(server, { cursor, ignore_live: true, max_message_length: 0 });
      expect(messagesIn([...stalled.frames, ...rest])).toEqual(
        [...blocks, live].map(({ height }) => `message ${height}/1`),
      );

      admitted[1].socket.terminate();
      await metricIs(server, 'stream_backlog_bytes', 0);
      // The one snapshot from which the store answers.
      await waitFor(() => resources.size === 1, 'iterators and snapshots to be closed');
    },
  );

  it('refuses a socket past the limit, and frees the slot of one that sends no request', async () => {
    const clock = clockHolding(3_600_000 + 1);
    const config = { maxStreams: 1, streamStallTimeout: '1h1ms' };
    const server = await serveHistoric(await storeWith([1], oneFailure), config, { clock });
    const silent = await openStream(server);
    expect(await readStream(server, {})).toEqual([
      { type: 'error', code: 429, reason: 'rate_limited', message: expect.stringContaining('--max-streams') },
    ]);
    clock.fire();
    await silent.closed;
    expect(silent.frames).toMatchObject([{ type: 'error', reason: 'invalid_argument' }]);
    await metricIs(server, 'stream_sockets', 0);
    expect(messagesIn(await readStream(server, { ignore_live: true }))).toEqual(['message 1/1']);
  });

  itSlow('answers the ping of a reader that is behind, and lets go of one that half closes', async () => {
    const clock = clockHolding(2000);
    // Several times what the system buffers for a socket.
    const datadir = await storeWith([1], () => [failure(idOf('long'), 0, 'long '.repeat(3_000_000))]);
    const server = await serveHistoric(datadir, { streamStallTimeout: '1h' }, { clock });
    async function fallBehind() {
      const reader = await openStream(server, {});
      reader.socket.pause();
      await waitFor(async () => (await server.metric('stream_backlog_bytes')) > 1e6, 'a backlog');
      return reader.socket;
    }

    const pinging = await fallBehind();
    const pongs = [];
    pinging.on('pong', (data) => pongs.push(String(data))).ping('alive?');
    await server.get('/healthz');
    pinging.resume();
    await waitFor(() => pongs.includes('alive?'), 'the pong');
    // What a client says of a frame that is over its own limit.
    pinging.close(1009);
    await metricIs(server, 'stream_ends_total{reason="left"}', 1);
    await metricIs(server, 'stream_sockets', 0);

    (await fallBehind())._socket.end();
    await waitFor(async () => (clock.fire(), (await server.metric('stream_sockets')) === 0), 'the cut');
    await metricIs(server, 'stream_backlog_bytes', 0);
  });

  it('sends a message of many fragments exactly', async () => {
    const text = `"${'é😀\0'.repeat(100_000)}`;
    const server = await serveHistoric(await storeWith([1], () => [failure(idOf('long'), 0, text)]));
    const [, { content }] = await readStream(server, { ignore_live: true });
    expect(content.error_message === text).toBe(true);
  });
});

describe('bad input', () => {
  it('gets an error frame that names it, and other readers notice nothing', async () => {
    const net = await startNetwork();
    const server = await serve(net);
    await server.completeUpTo(net.chain.sealedHeight);
    const bystander = await openStream(server, { start_from: net.chain.sealedHeight + 1 });
    const [{ cursor }] = await bystander.atLeast(1, 'start');
    const [foreign] = await readStream(await serveHistoric(await storeWith([1], oneFailure)), {
      ignore_live: true,
    });
    const padded = (bytes) => '{"subject":"none"}'.padEnd(bytes);

    for (const [request, reason, message] of [
      ['{"subject":', 'invalid_argument', /JSON/],
      [`${'['.repeat(30_000)}${']'.repeat(30_000)}`, 'invalid_argument', /JSON object/],
      [Buffer.from([0x7b, 0xff]), 'invalid_argument', /UTF-8/],
      [padded(65_536), 'invalid_argument', /^subject/],
      [padded(65_537), 'invalid_argument', /65536/],
      [{ startFrom: 1 }, 'invalid_argument', /"startFrom".*start_from/],
      [{ filters: [{ field: 'colour', value: 1 }] }, 'invalid_argument', /filters\[0\]\.field.*"colour"/],
      [{ filters: [{ field: 'index', operator: 'like', value: 1 }] }, 'invalid_argument', /operator.*"like"/],
      [{ filters: [{ field: 'account', value: '0x1' }] }, 'not_enabled', /--index-accounts/],
      [{ read_until: 1001 }, 'invalid_argument', /start_from.*read_until/],
      [{ cursor: cursor.slice(0, -1) }, 'invalid_argument', /^cursor/],
      [{ cursor: foreign.cursor }, 'out_of_range', /^cursor/],
    ]) {
      const code = { invalid_argument: 400, not_enabled: 501, out_of_range: 416 }[reason];
      const cause = code === 416 ? 'not_held' : undefined;
      expect(await readStream(server, request)).toEqual([
        { type: 'error', code, reason, cause, message: expect.stringMatching(message) },
      ]);
    }
    const talker = await openStream(server, {});
    talker.send({});
    await talker.closed;
    expect(talker.frames.at(-1)).toMatchObject({ type: 'error', reason: 'invalid_argument' });

    const { height } = sealFailing(net, 'still there');
    await bystander.atLeast(1, 'message');
    expect(bystander.frames.filter(({ type }) => type !== 'heartbeat').map(brief)).toEqual([
      `start ${height}`,
      `message ${height}/1`,
    ]);
  });
});
