import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { heightsIn } from '../../src/base/ranges.js';
import { keepingOnly } from '../../src/model/records.js';
import { triedHeights } from '../../src/store/coverage.js';
import { blockAt, count, failure, idOf, apply } from '../../test/store/blocks.js';
import { range } from '../support/network.js';
import { serveHistoric } from '../support/stream.js';
import { warmCli } from '../support/warm-cli.js';
import { answersOf } from './answers.js';
import {
  absentFolder,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  run,
  sceneStore,
  storeOf,
  succeed,
  transactionAt,
  withStore,
} from './stores.js';

const kindsIn = ({ findings }) => Object.fromEntries(findings.map(({ kind, ranges }) => [kind, ranges]));

export function describeRoundTrips() {
  describe('through a folder', () => {
    it('gives the same answers on every route', async () => {
      const original = await sceneStore();
      const copy = await imported(pathToFileURL(await exported(original)).href);
      expect(await contentsOf(copy)).toEqual(await contentsOf(original));
      expect(await answersOf(copy)).toEqual(await answersOf(original));
    });

    it('answers as an original that has joined its many holes, and claims no more', async () => {
      const heights = count(3600, 8000);
      const isKept = (height) => height % 3 === 0 || height % 7 === 0;
      const original = await storeOf(
        heights.map((height) => (height % 5 ? blockAt(height) : failing(height, 0, 1))),
      );
      const keep = (block) => {
        if (!isKept(block.height)) return undefined;
        return block.height % 10 === 0 ? keepingOnly(block, ({ index }) => index === 1) : block;
      };
      await withStore(original, async (store) => {
        for (const from of heights.filter((height) => height % 400 === 0))
          await apply(store, { removal: { heights: [{ from, to: from + 399 }], keep } });
      });
      const restored = await imported(await exported(original));
      const [copy, source] = [await contentsOf(restored), await contentsOf(original)];
      expect(source.coverage.partial.length).toBeGreaterThan(50);
      // Each store joins ranges in its own way, so a `partial` range may lie elsewhere in the copy.
      expect(copy.blocks).toEqual(source.blocks);
      expect(triedHeights(copy.coverage)).toEqual(triedHeights(source.coverage));
      const states = new Map(source.blocks.map(({ height, state }) => [height, state]));
      const statesIn = (ranges = []) => new Set([...heightsIn(ranges)].map((height) => states.get(height)));
      expect(statesIn(copy.coverage.complete)).toEqual(new Set(['complete']));
      expect([...statesIn(copy.coverage.pruned)].filter(Boolean)).toEqual([]);

      const paths = [
        ...heights
          .filter((height) => height % 19 === 0)
          .map((height) => `blocks/${height}/transaction_errors`),
        ...count(15).map((n) => `transaction_errors/${transactionAt(8000 + 5 * n, 0)}`),
        ...['transaction_errors?limit=1000', 'error_groups', 'error_counts'],
      ];
      const withoutRanges = (key, value) =>
        key === 'incomplete' || key === 'message' ? value.length > 0 : value;
      const answersFrom = async (datadir) => {
        const server = await serveHistoric(datadir);
        const answers = [];
        for (const path of paths) answers.push(await server.get(`/v1/${path}`));
        return JSON.parse(JSON.stringify(answers, withoutRanges));
      };
      expect(await answersFrom(restored)).toEqual(await answersFrom(original));
    });

    it('writes JSON Lines under names that give heights and checksums', async () => {
      const archive = await exported(await sceneStore());
      const chunks = filesIn(archive, 'blocks');
      expect(chunks).toEqual([
        expect.stringMatching(/^blocks-0000000000009992-0000000000009999-[0-9a-f]{16}\.jsonl\.gz$/),
        expect.stringMatching(/^blocks-0000000000010000-0000000000010005-[0-9a-f]{16}\.jsonl\.gz$/),
      ]);
      expect(
        gunzipSync(readFileSync(join(archive, chunks[0])))
          .toString()
          .split('\n', 2),
      ).toEqual([
        '{"format":"flow-tx-errors-archive","version":1,"chain_id":"flow-localnet","start_height":"9992","end_height":"9999"}',
        `{"block_height":"9992","block_id":"${idOf('block 9992')}","block_timestamp":"2023-11-15T00:26:33.600Z",` +
          '"state":"complete","source":"execution","cross_checked":false,"accounts_indexed":false,"errors":[]}',
      ]);
    });

    it('keeps a text of 10 MB, in a chunk of its own, also from a server', async () => {
      const text = `${'long text '.repeat(2 ** 20)}\0é`;
      const original = await storeOf([
        failing(1, 0),
        blockAt(2, [failure(idOf('huge'), 0, text)]),
        failing(3, 0),
      ]);
      const server = await serveHistoric(original);
      const archive = absentFolder();
      const report = await succeed(['export', '--server', server.url, '--to', archive]);
      expect(report.chunks.moved).toBe(3);
      const { blocks } = await contentsOf(await imported(archive));
      expect(blocks[1].errors[0].errorMessage === text).toBe(true);
    });

    it('names the gaps, and exits 1 for them only where heights were asked for', async () => {
      const args = ['export', '--datadir', await sceneStore(), '--to', absentFolder()];
      expect(kindsIn(await succeed(args))).toEqual({
        missing: [range(9997, 9997), range(10_006, 10_006)],
        placeholder: [range(9995, 9996)],
        partial: [range(9998, 9998)],
        pruned: [range(9990, 9991), range(10_002, 10_003)],
      });
      expect(await warmCli([...args, '--start-height', 9993, '--end-height', 9997])).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(/\n {2}missing 9997\n {2}placeholder 9995-9996/),
        stderr: expect.stringContaining('export: 100%, 4 of 4 blocks'),
      });
      expect((await succeed([...args, '--start-height', 9992, '--end-height', 9994])).findings).toEqual([]);
    });

    it('imports a range, and claims nothing outside it', async () => {
      const [archive, datadir] = [await exported(await sceneStore()), absentFolder()];
      const args = ['import', '--from', archive, '--datadir', datadir];
      expect(await run([...args, '--start-height', 20_000])).toMatchObject({
        code: 1,
        report: { blocks: 0 },
      });
      expect(existsSync(datadir)).toBe(false);
      const { code, report } = await run([...args, '--start-height', 9999, '--end-height', 10_002]);
      expect([code, kindsIn(report)]).toEqual([1, { pruned: [range(10_002, 10_002)] }]);
      expect((await contentsOf(datadir)).coverage).toMatchObject({
        complete: [{ from: 9999, to: 10_001 }],
        pruned: [{ from: 10_002, to: 10_002 }],
        intended: { from: 9999, to: 10_002 },
      });
    });

    it('refuses an offset that starts above the end height, and copies nothing', async () => {
      const [source, target] = [await sceneStore(), absentFolder()];
      for (const args of [
        ['export', '--datadir', source, '--to', target],
        ['import', '--from', await exported(source), '--datadir', target],
      ]) {
        expect(await warmCli([...args, '--start-height', -2, '--end-height', 9993])).toMatchObject({
          code: 2,
          stderr: expect.stringContaining('9993'),
        });
        expect(existsSync(target)).toBe(false);
      }
    });

    it.each([
      [['export'], 2, 'export needs --to'],
      [['import'], 2, 'import needs --from'],
      [['export', '--to', 'out'], 2, 'there is no store'],
      [['export', '--to', 'gs://bucket'], 2, 'must be a folder, file:///folder or s3://bucket/prefix'],
      [['export', '--to', 's3://key:secret@bucket'], 2, 'must not hold credentials'],
      [['import', '--from', process.execPath], 2, 'give the folder of the archive'],
      [['import', '--from', 'nowhere'], 1, 'nowhere holds no archive'],
    ])('explains %j', async (args, code, message) => {
      expect(await warmCli(args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
    });
  });
}
