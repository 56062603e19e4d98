import { describe, expect, it } from '@jest/globals';
import { databaseUrlFor } from '../../test/support/backends.js';
import { queryAt } from '../../test/support/postgres-server.js';
import { waitFor } from '../../test/support/wait.js';
import { runEmulator, serveEmulator } from '../support/emulator.js';
import { askedHeights, expectServed, range, sealFailing, startNetwork } from '../support/network.js';
import { outputOf, startCli } from '../support/process.js';
import { openStream, readStream } from '../support/stream.js';
import { answersAt } from './answers.js';
import { newUser, schemaOf, serveApi, serveDatabase } from './scene.js';

const PASSWORD = 'hunter2@/#?% x';

export function describeRoutes(scene) {
  describe('the read routes', () => {
    it('answer on a writer as on LevelDB, without asking a node', async () => {
      const { net, writer, url, expected } = scene;
      const asked = askedHeights(net.executionNodes[0]);
      expect(await answersAt(writer, net.chain.blocks())).toEqual(expected);
      await expectServed(writer, net.chain.blocks());
      expect(askedHeights(net.executionNodes[0])).toEqual(asked);

      // The scene is worth comparing: it has two partitions, and its searches find something.
      expect(await queryAt(url, 'select from partitions')).toHaveLength(2);
      for (const query of ['q=%25', 'q=a%00b', 'q=%C3%A9clair', 'contract='])
        expect(Object.entries(expected).find(([key]) => key.includes(query))[1][0].errors).not.toEqual([]);
    });

    it('answer the same with --role api, for a user who may only select, and show no password', async () => {
      const { net, url, expected } = scene;
      const reader = await newUser(url, PASSWORD);
      await queryAt(
        url,
        `grant usage on schema ${schemaOf(url)} to ${reader.name};
        grant select on all tables in schema ${schemaOf(url)} to ${reader.name}`,
      );
      const api = await serveApi(reader.url, { indexAccounts: true });
      expect(await answersAt(api, net.chain.blocks())).toEqual(expected);
      expect(await api.status()).toMatchObject({ mode: 'indexing', indexers: [{ alive: true }] });
      for (const path of ['/healthz', '/readyz', '/metrics', '/v1/status']) {
        const reply = await fetch(api.url + path);
        expect([path, reply.status]).toEqual([path, 200]);
        expect(await reply.text()).not.toContain('hunter2');
      }
    });

    it('follow new blocks in streams and in tail, and take the cursors of another process', async () => {
      const [net, url] = [await startNetwork({ executionNodes: 1, blocks: 0 }), databaseUrlFor()];
      sealFailing(net, 'old');
      const writer = await serveDatabase(net, url, { role: 'indexer' });
      await writer.completeUpTo(1001);
      const tail = startCli(['tail', '--database-url', url, '--start-from', 1000]);
      const api = await serveApi(url);
      const streams = await Promise.all([writer, api].map((at) => openStream(at, { start_from: 1000 })));
      await Promise.all([outputOf(tail, 'stdout', /old$/m), ...streams.map((s) => s.atLeast(1, 'message'))]);

      sealFailing(net, 'new', 'newer');
      const textsIn = (frames) => frames.flatMap(({ content }) => content?.error_message ?? []);
      for (const stream of streams)
        expect(textsIn(await stream.atLeast(3, 'message'))).toEqual(['old', 'new', 'newer']);
      await outputOf(tail, 'stdout', /newer$/m);
      const { code, stdout } = await tail.stop('SIGINT');
      expect({ code, texts: stdout.match(/\w+$/gm) }).toEqual({ code: 0, texts: ['old', 'new', 'newer'] });

      const { cursor } = streams[0].ofType('message')[1];
      expect(textsIn(await readStream(api, { cursor, ignore_live: true }))).toEqual(['newer']);
      const { next_cursor: next } = (await writer.get('/v1/transaction_errors?limit=2')).body;
      expect((await api.get(`/v1/transaction_errors?limit=2&cursor=${next}`)).body.errors).toMatchObject([
        { error_message: 'old' },
      ]);
    });

    it('call no height missing that an emulator has rolled back', async () => {
      const emulator = await runEmulator({ blocks: 5 });
      const place = { datadir: undefined, databaseUrl: databaseUrlFor() };
      const server = await serveEmulator(emulator, place);
      await server.completeUpTo(5);
      const api = await serveEmulator(emulator, { ...place, role: 'api' });
      // By now what the process has told the group names the old head.
      await server.until((now) => now.indexers[0]?.duties.includes('tip'), 'a heartbeat');
      emulator.rollBack(1);
      const block = sealFailing(emulator, 'anew');
      await waitFor(() => server.metric('rewinds_total'), 'the rewind');
      expect(await server.completeUpTo(2)).toMatchObject({ intended_range: range(0, 2), missing_blocks: 0 });
      await expectServed(server, [block]);
      await waitFor(async () => (await api.block(2)).body.block_id === block.id, 'the new block at the API');
    });
  });
}
