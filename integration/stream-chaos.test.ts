import { connect, createServer } from 'node:net';
import { status as Status } from '@grpc/grpc-js';
import { expect, it } from '@jest/globals';
import { createClient } from '../src/client/index.js';
import { Random } from '../src/devnet/random.js';
import { Mirror } from '../test/read/stream/mirror.js';
import { count } from '../test/store/blocks.js';
import { onCleanup, tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { listenLocally } from '../test/support/listen.js';
import { waitFor } from '../test/support/wait.js';
import { asFailure, sealFailing, serve, startNetwork } from './support/network.js';

const SEEDS = (process.env.STREAM_SEEDS ?? (process.env.TEST_ALL ? '1,2' : '1')).split(',');
const ROUNDS = 16;

/** Passes connections to the server of the moment, and cuts each after a random number of bytes. */
async function cuttingLine(random, portOfServer) {
  const line = { cuts: 0, url: '' };
  const listener = createServer((near) => {
    const far = connect(portOfServer(), '127.0.0.1');
    // Now and then there is room for the longest message.
    let left = random.between(300, random.chance(0.9) ? 9000 : 90_000);
    for (const socket of [near, far]) socket.on('error', () => undefined);
    near.once('close', () => far.destroy()).pipe(far);
    far.once('close', () => near.end());
    far.on('data', (bytes) => {
      near.write(bytes.subarray(0, left));
      if ((left -= bytes.length) > 0) return;
      line.cuts++;
      far.destroy();
    });
  });
  line.url = (await listenLocally(listener)).url;
  return line;
}

function follow(url, request) {
  const reader = { mirror: new Mirror(), failure: undefined };
  const stream = createClient(url).stream(
    { ...request, start_from: 1000, report_filled: true },
    { retry: { firstDelayMs: 2, maxDelayMs: 20, initialAttempts: Infinity } },
  );
  stream.on('frame', (frame) => reader.mirror.take(frame)).on('error', (error) => (reader.failure = error));
  onCleanup(() => stream.stop());
  return reader;
}

it.each(SEEDS)(
  'ends with exactly the stored entries, through cuts, restarts, outages and repairs (seed %s)',
  async (seed) => {
    const random = new Random('stream chaos', seed);
    const net = await startNetwork({
      seed: Number(seed),
      executionNodes: 1,
      access: { subscriptions: false },
    });
    const [node] = net.executionNodes;
    const datadir = tempFolder();
    const start = () =>
      serve(net, { datadir, stallTimeout: '2s', streamHeartbeat: '20s' }, { clock: fastClock(20) });
    let server = await start();
    const line = await cuttingLine(new Random('cuts', seed), () => Number(new URL(server.url).port));
    const readers = {
      all: follow(line.url, {}),
      filtered: follow(line.url, { filters: [{ field: 'error_code', value: 1101 }] }),
      blocks: follow(line.url, { subject: 'blocks' }),
    };

    const hidden = new Set();
    net.access.fault = ({ height }) => (hidden.has(height) ? { status: Status.NOT_FOUND } : undefined);
    const seal = () =>
      sealFailing(net, ...count(random.between(0, 3)).map((n) => `[Error Code: ${1100 + n}] ${random.id()}`));
    const outage = (mode) => () => {
      net.access.mode = mode;
      node.fault = { status: Status.INTERNAL };
    };
    const mend = () => {
      node.fault = undefined;
      hidden.clear();
    };
    const hideNext = () => hidden.add(net.chain.sealedHeight + 1);
    const restart = async () => {
      await server.close();
      seal();
      server = await start();
    };
    // In the first kind of outage it is known what failed; in the second, not even that.
    const events = [outage('local'), outage('execution-nodes-only'), mend, mend, hideNext, restart];
    outage('local')();
    const sure = sealFailing(net, 'is surely repaired');
    await waitFor(() => readers.all.mirror.contents.get(`${sure.height}/1`)?.placeholder, 'a placeholder');
    for (let round = 0; round < ROUNDS; round++) {
      await random.pick(events)();
      const { height } = count(random.between(2, 4)).map(seal).at(-1);
      const { contents, gaps } = readers.blocks.mirror;
      // Mostly the readers get to see each state, but sometimes the next event overtakes them.
      if (random.chance(0.7))
        await waitFor(() => contents.has(String(height)) || gaps.has(height), `block ${height}`);
    }

    mend();
    const neverServed = net.chain.sealedHeight + 1;
    hideNext();
    count(2).forEach(seal);
    const head = net.chain.sealedHeight;
    await server.until(
      (now) => now.complete_blocks === head - 1000 && now.highest_height === String(head),
      'the repairs',
    );
    const { errors: stored } = (await server.get('/v1/transaction_errors?order=asc&limit=1000')).body;
    const blocks = net.chain.blocks().filter(({ height }) => height !== neverServed);
    expect(stored.map(asFailure)).toEqual(blocks.flatMap(({ failures }) => failures));
    const expected = {
      all: stored,
      filtered: stored.filter(({ error_code }) => error_code === 1101),
      blocks: blocks.map(({ id, height, failures }) => ({
        block_id: id,
        block_height: String(height),
        state: 'complete',
        failures: failures.length,
        present: true,
      })),
    };
    for (const [name, reader] of Object.entries(readers)) {
      const { contents, gaps } = reader.mirror;
      const byPlace = (a, b) => a.block_height - b.block_height || a.index - b.index;
      const isMirrored = () => {
        expect([[...contents.values()].sort(byPlace), [...gaps]]).toEqual([expected[name], [neverServed]]);
        return true;
      };
      await waitFor(() => reader.failure ?? isMirrored(), `the ${name} reader`);
      expect(reader.failure).toBeUndefined();
    }
    expect(line.cuts).toBeGreaterThan(5);
    expect(readers.all.mirror.repairs).toBeGreaterThan(0);
  },
);
