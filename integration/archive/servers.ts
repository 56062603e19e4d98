import { describe, expect, it } from '@jest/globals';
import { createClient } from '../../src/client/index.js';
import { blockAt, count, idOf } from '../../test/store/blocks.js';
import {
  askedHeights,
  expectServed,
  filledStore,
  sealFailing,
  serve,
  serveOnDemand,
  startNetwork,
} from '../support/network.js';
import { serveHistoric } from '../support/stream.js';
import { absentFolder, exported, failing, filesIn, run, sceneStore, storeOf, succeed } from './stores.js';

export function describeServers() {
  describe('with a running server', () => {
    it('exports the same chunks as from its folder', async () => {
      const datadir = await sceneStore();
      const [local, remote] = [await exported(datadir), absentFolder()];
      await succeed(['export', '--server', (await serveHistoric(datadir)).url, '--to', remote]);
      expect(filesIn(remote, 'blocks')).toEqual(filesIn(local, 'blocks'));
    });

    it('serves bounded pages, and leaps over missing heights', async () => {
      const server = await serveHistoric(
        await storeOf([...count(2050).map((height) => blockAt(height)), failing(1e12, 1)]),
      );
      const client = createClient(server.url);
      const pages = [await client.exportPage()];
      while (pages.at(-1).next_height)
        pages.push(await client.exportPage({ start_height: pages.at(-1).next_height }));
      expect(pages.map(({ blocks, blocks_left }) => [blocks.length, blocks_left])).toEqual([
        [2048, 3],
        [2, 1],
        [1, 0],
      ]);
      for (const query of ['start_height=x', 'start_height=2&end_height=1', 'limit=1'])
        expect((await server.get(`/v1/export?${query}`)).body.reason).toBe('invalid_argument');
    });

    it('exports without asking a node, and imports through the admin listener', async () => {
      const net = await startNetwork({ executionNodes: 1 });
      // Even packed, this is more than the other admin routes take.
      const long = count(3000).map(idOf).join(' ');
      const blocks = [long, 'second', 'third'].map((text) => sealFailing(net, text));
      const newest = blocks.at(-1).height;
      const archive = await exported(await filledStore(net));
      const server = await serve(net, {
        startHeight: newest,
        adminAddr: '127.0.0.1:0',
        adminToken: 'secret',
      });
      await server.completeUpTo(newest);
      const asked = askedHeights(net.executionNodes[0]);

      const out = ['export', '--to', absentFolder(), '--start-height', blocks[0].height, '--server'];
      expect(await run([...out, server.url])).toMatchObject({ code: 1, report: { blocks: 1 } });
      const into = ['import', '--from', archive, '--server'];
      const admin = [...into, server.adminAddress, '--admin-token', 'secret'];
      expect((await succeed(admin)).chunks).toEqual({ moved: 1, skipped: 0, refused: 0 });
      expect((await succeed(admin)).chunks).toEqual({ moved: 0, skipped: 1, refused: 0 });
      await expectServed(server, blocks);
      expect(askedHeights(net.executionNodes[0])).toEqual(asked);

      const fork = await exported(await storeOf([failing(newest, 0)], { chain: undefined }));
      const onDemand = await serveOnDemand(net);
      for (const [args, code, message] of [
        [[...into, server.adminAddress], 2, 'admin token is missing or wrong'],
        [[...into, server.url], 2, 'is not an admin listener'],
        [[...admin, '--from', fork], 1, `${filesIn(fork, 'blocks')[0]} is foreign`],
        [[...out, onDemand.url], 1, 'export needs a store'],
      ])
        expect(await run(args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
    });

    it('refuses an import into a historic server, and a body that is no step', async () => {
      const datadir = await sceneStore();
      const archive = await exported(datadir);
      const { adminAddress } = await serveHistoric(datadir, { adminAddr: '127.0.0.1:0' });
      expect(await run(['import', '--from', archive, '--server', adminAddress])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('--historic'),
      });
      for (const body of [undefined, 'text', '{"facts": 1}\n']) {
        const reply = await fetch(`http://${adminAddress}/admin/import/store`, { method: 'POST', body });
        expect(await reply.json()).toMatchObject({
          code: 400,
          reason: 'invalid_argument',
          message: expect.stringContaining('import --server'),
        });
      }
    });
  });
}
