import { describe, expect, it } from '@jest/globals';
import { readPage } from '../src/archive/pages.js';
import { wholeState } from '../src/archive/state.js';
import { rangesOf, subtract } from '../src/base/ranges.js';
import { remoteSource } from '../src/cli/remote-archive.js';
import { allPages, RANGES_PER_PAGE, rangesIn } from '../src/model/schema/ranges.js';
import { NOTHING_HELD } from '../src/store/coverage.js';
import { blockAt, failure, idOf, put } from '../test/store/blocks.js';
import { openAt } from '../test/support/backends.js';
import { sharedBySuite, tempFolder } from '../test/support/cleanup.js';
import { httpCall } from './support/http.js';
import { readStream, serveHistoric, storeWith } from './support/stream.js';
import { warmCli } from './support/warm-cli.js';

const SHORT_BYTES = 20_000;
const HEIGHTS = Array.from({ length: 20_000 }, (_, n) => 1000 + 5 * n + (n % 3));
const HELD = rangesOf(HEIGHTS);
const GAPS = subtract([{ from: HEIGHTS[0], to: HEIGHTS.at(-1) }], HELD);

describe('field case 43: a store of 20,000 scattered blocks', () => {
  const scene = sharedBySuite(async () => {
    const entriesAt = (height) => (height === HEIGHTS[7] ? [failure(idOf('failed'), 0)] : []);
    return { server: await serveHistoric(await storeWith(HEIGHTS, entriesAt)) };
  });
  const shortReply = async (path) => {
    const { text } = await httpCall(scene.server.url, path);
    expect(text.length).toBeLessThan(SHORT_BYTES);
    return JSON.parse(text);
  };

  it('has a short status with exact counts, and exact ranges in pages', async () => {
    const status = await shortReply('/v1/status');
    expect(status).toMatchObject({
      complete_blocks: HEIGHTS.length,
      missing_blocks: HEIGHTS.at(-1) - HEIGHTS[0] + 1 - HEIGHTS.length,
      ranges_shortened: true,
    });
    expect(subtract(rangesIn(status.ranges.complete), HELD)).toEqual([]);
    expect(subtract(GAPS, rangesIn(status.ranges.missing))).toEqual([]);
    const pages = await allPages(
      async (from) => (await scene.server.get(`/v1/ranges?start_height=${from}`)).body,
    );
    expect(rangesIn(pages.flatMap(({ complete }) => complete))).toEqual(HELD);
    expect(rangesIn(pages.flatMap(({ missing }) => missing))).toEqual(GAPS);
  });

  it.each(['transaction_errors', 'error_groups', 'error_counts', `transaction_errors/${idOf('failed')}`])(
    'names every gap in a short reply to /v1/%s',
    async (path) =>
      expect(subtract(GAPS, rangesIn((await shortReply(`/v1/${path}`)).incomplete))).toEqual([]),
  );

  it('refuses in few words', async () => {
    for (const path of [`transaction_errors/${idOf('other')}`, 'blocks/1001/transaction_errors'])
      expect((await shortReply(`/v1/${path}`)).message.length).toBeLessThan(600);
  });

  it('tells a stream each gap, and covers them all in its short end', async () => {
    const [from, to] = [HEIGHTS[0], HEIGHTS[1000]];
    const frames = await readStream(scene.server, { start_from: String(from), read_until: String(to) });
    const gaps = GAPS.slice(0, 1000);
    expect(rangesIn(frames.filter(({ type }) => type === 'gap'))).toEqual(gaps);
    expect(JSON.stringify(frames.at(-1)).length).toBeLessThan(SHORT_BYTES);
    expect(subtract(gaps, rangesIn(frames.at(-1).incomplete))).toEqual([]);
  });

  it('lets verify --server read every block, and count every gap', async () => {
    const [from, to] = [HEIGHTS[900], HEIGHTS[1199]];
    const range = ['--start-height', from, '--end-height', to].map(String);
    const { stdout } = await warmCli(['verify', '--json', '--server', scene.server.url, ...range]);
    const { findings } = JSON.parse(stdout);
    expect(findings).toMatchObject([{ kind: 'missing', blocks: to - from + 1 - 300 }]);
    expect(stdout.length).toBeLessThan(SHORT_BYTES);
  });

  it('lets export --server copy every block', async () => {
    const { stdout } = await warmCli([
      'export',
      '--json',
      '--server',
      scene.server.url,
      '--to',
      tempFolder(),
    ]);
    expect(JSON.parse(stdout).blocks).toBe(HEIGHTS.length);
    expect(stdout.length).toBeLessThan(SHORT_BYTES);
  });
});

describe('field case 43: the lists of an export', () => {
  const heights = HEIGHTS.slice(0, 2.5 * RANGES_PER_PAGE);

  it('give the checked heights in pages, which the command joins', async () => {
    const datadir = tempFolder();
    const store = await openAt(datadir);
    await put(store, ...heights.map((height) => ({ ...blockAt(height), crossChecked: true })));
    await store.close();
    const server = await serveHistoric(datadir);
    expect((await server.get('/v1/export/state')).body.checkpoint.checked).toHaveLength(RANGES_PER_PAGE);
    const source = await remoteSource(new URL(server.url), {}, new AbortController().signal);
    expect(rangesIn((await wholeState(source)).checkpoint.checked)).toEqual(rangesOf(heights));
  });

  it('end a page that has too many pruned ranges, and leave none out', async () => {
    const coverage = { ...NOTHING_HELD, pruned: rangesOf(heights) };
    const store = { readForStreams: (use) => use({ coverage }) };
    const pages = [];
    for (let from = 0; from < Infinity; from = Number(pages.at(-1).next_height ?? Infinity))
      pages.push(await readPage(store, { from, to: Number.MAX_SAFE_INTEGER }));
    expect(pages.map(({ pruned }) => pruned.length)).toEqual([1, 1, 0.5].map((n) => n * RANGES_PER_PAGE));
    expect(rangesIn(pages.flatMap(({ pruned }) => pruned))).toEqual(coverage.pruned);
  });
});
