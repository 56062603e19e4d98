import { copyFileSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { blockAt, idOf } from '../../test/store/blocks.js';
import { waitFor } from '../../test/support/wait.js';
import { serveHttp } from '../support/http.js';
import { startCli } from '../support/process.js';
import { S3_VARIABLES } from '../support/seaweed.js';
import { serveHistoric } from '../support/stream.js';
import {
  absentFolder,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  run,
  storeOf,
  succeed,
} from './stores.js';

const fourChunks = () => storeOf([1, 10_001, 20_001, 30_001].map((height) => failing(height, 0)));

export function describeResuming() {
  describe('resuming', () => {
    it('finishes a killed export without writing its chunks again', async () => {
      const datadir = await fourChunks();
      const server = await serveHistoric(datadir);
      const { url: stalling } = await serveHttp(async ({ url }, response) => {
        if (!url.includes('start_height=30001')) response.end(await (await fetch(server.url + url)).text());
      });
      const archive = absentFolder();
      const running = startCli(['export', '--server', stalling, '--to', archive]);
      await waitFor(() => filesIn(archive, 'blocks').length === 2, 'two chunks');
      await running.stop('SIGKILL');
      const finished = filesIn(archive, 'blocks');
      const identities = () => finished.map((name) => statSync(join(archive, name)).ino);
      const before = identities();

      const copy = absentFolder();
      expect(await run(['import', '--from', archive, '--datadir', copy])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(finished[0]),
      });
      expect(existsSync(copy)).toBe(false);

      const { chunks } = await succeed(['export', '--server', server.url, '--to', archive]);
      expect([chunks, identities()]).toEqual([{ moved: 2, skipped: 2, refused: 0 }, before]);
      await server.close();
      expect(await contentsOf(await imported(archive))).toEqual(await contentsOf(datadir));
    });

    it('finishes a killed import, and until then has the rest as missing', async () => {
      const markPruned = [{ from: 1, to: 30_001 }];
      const blocks = [1, 10_001, 20_001, 30_001].map((height) => failing(height, 0));
      const [datadir, copy] = [await storeOf(blocks, { markPruned }), absentFolder()];
      const archive = await exported(datadir);
      const names = [...filesIn(archive, 'blocks'), ...filesIn(archive, 'manifest')];
      const listing = names.map(
        (name) => `<Contents><Key>${name}</Key><Size>${statSync(join(archive, name)).size}</Size></Contents>`,
      );
      // A bucket that falls silent at the third chunk. That is read ahead, so the second may not be stored yet.
      let isStalled = false;
      const { url: bucket } = await serveHttp(({ url }, response) => {
        const name = names.find((candidate) => url.includes(candidate));
        if (name === names[2]) isStalled = true;
        else if (name) response.end(readFileSync(join(archive, name)));
        else response.end(`<ListBucketResult><Name>bucket</Name>${listing.join('')}</ListBucketResult>`);
      });
      const args = ['import', '--from', 's3://bucket', '--s3-endpoint', bucket, '--datadir', copy];
      const running = startCli(args, { env: S3_VARIABLES });
      await waitFor(() => isStalled, 'the third chunk');
      await running.stop('SIGKILL');

      const { blocks: held, coverage } = await contentsOf(copy);
      expect([blocks.slice(0, 1), blocks.slice(0, 2)]).toContainEqual(held);
      expect([9999, 19_999].slice(0, held.length)).toContain(coverage.pruned.at(-1).to);
      expect(coverage.intended.to).toBe(30_001);
      const { chunks } = await succeed(['import', '--from', archive, '--datadir', copy]);
      expect(chunks).toEqual({ moved: 4 - held.length, skipped: held.length, refused: 0 });
      expect(await contentsOf(copy)).toEqual(await contentsOf(datadir));
    });

    it('lists the chunks of a killed export, although the store has pruned their blocks since', async () => {
      const whole = [1, 2, 3].map((height) => failing(height, 0));
      const light = await storeOf([whole[0], whole[2]], { markPruned: [{ from: 2, to: 2 }] });
      const archive = await exported(light);
      const leaveChunkOf = async (blocks) => {
        const other = await exported(await storeOf(blocks));
        const [name] = filesIn(other, 'blocks');
        copyFileSync(join(other, name), join(archive, name));
        return name;
      };
      const unlisted = await leaveChunkOf(whole);
      expect(await run(['import', '--from', archive, '--datadir', absentFolder()])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(unlisted),
      });

      const fork = await leaveChunkOf([blockAt(3, [], idOf('fork'))]);
      const renamed = unlisted.replace(/-[0-9a-f]{16}\./, `-${'0'.repeat(16)}.`);
      copyFileSync(join(archive, unlisted), join(archive, renamed));
      const notes = [renamed, fork].map((name) => expect.stringContaining(name));
      expect(await run(['export', '--datadir', light, '--to', archive])).toMatchObject({
        code: 1,
        report: { notes },
      });
      for (const name of [renamed, fork]) rmSync(join(archive, name));
      expect((await contentsOf(await imported(archive))).blocks).toEqual(whole);
    });

    it('does not list a chunk that parts from the store only after its first page', async () => {
      const [first, last] = [1, 9000].map((height) => failing(height, 0));
      const datadir = await storeOf([first, last]);
      const archive = await exported(datadir);
      const forked = await exported(await storeOf([first, blockAt(last.height, [], idOf('fork'))]));
      const [fork] = filesIn(forked, 'blocks');
      copyFileSync(join(forked, fork), join(archive, fork));
      expect(await run(['export', '--datadir', datadir, '--to', archive])).toMatchObject({
        code: 1,
        report: { notes: [expect.stringContaining(fork)] },
      });
    });

    it('fails on a lost chunk that it cannot write again', async () => {
      const archive = await exported(await storeOf([failing(1, 0)]));
      const [file] = filesIn(archive, 'blocks');
      rmSync(join(archive, file));
      expect(
        await run(['export', '--datadir', await storeOf([failing(2, 0)]), '--to', archive]),
      ).toMatchObject({
        code: 1,
        stdout: expect.stringContaining(file),
      });
    });

    it('reads only the chunks that an import has not stored yet, once an export has mended one', async () => {
      const [datadir, copy] = [await fourChunks(), absentFolder()];
      const archive = await exported(datadir);
      const last = join(archive, filesIn(archive, 'blocks')[3]);
      writeFileSync(last, readFileSync(last).reverse());
      const args = ['import', '--from', archive, '--datadir', copy];
      expect((await run(args)).report.chunks).toEqual({ moved: 3, skipped: 0, refused: 1 });

      const { notes } = await succeed(['export', '--datadir', datadir, '--to', archive]);
      expect(notes).toEqual([expect.stringContaining('blocks-')]);
      expect((await succeed(args)).chunks).toEqual({ moved: 1, skipped: 3, refused: 0 });
      expect(await contentsOf(copy)).toEqual(await contentsOf(datadir));
    });
  });
}
