import { describe, expect, it } from '@jest/globals';
import { openStore } from '../../src/index.js';
import { count, headerAt, idOf } from '../../test/store/blocks.js';
import { databaseUrlFor } from '../../test/support/backends.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { queryAt } from '../../test/support/postgres-server.js';
import {
  absentFolder,
  contentsOf,
  exported,
  filesIn,
  imported,
  run,
  SCENE_HEIGHTS,
  sceneStore,
  succeed,
} from '../archive/stores.js';
import { askedHeights, failingHeights, range } from '../support/network.js';
import { nodeFlags } from '../support/process.js';
import { serveHistoric } from '../support/stream.js';
import { warmCli } from '../support/warm-cli.js';
import { answersAt, factsIn, withoutCursor } from './answers.js';
import { FIRST_HEIGHT, PARTITION_HEIGHTS, schemaOf, serveApi } from './scene.js';

const at = (url) => ['--database-url', url];

export function describeCommands(scene) {
  describe('the commands', () => {
    const onBoth = async (args) => [
      await warmCli([...args, ...at(scene.url)]),
      await warmCli([...args, '--datadir', scene.datadir]),
    ];

    it('get, search, groups, tail and verify print what they print for a folder, while a server writes', async () => {
      const { id, height, failures } = scene.odd;
      for (const [code, text, ...args] of [
        [0, 'ÉCLAIR', 'get', '--block', height],
        [0, 'ÉCLAIR', 'get', '--tx', failures.at(-1).transactionId],
        [1, 'not_failed', 'get', '--block', id, '--index', 0, '--json'],
        [0, 'ÉCLAIR', 'search', '--all', '--csv'],
        [0, '100%', 'search', '--account', '0xab', '--q', 'SOLD'],
        [0, 'system', 'groups', '--all'],
        [0, 'ÉCLAIR', 'tail', '--start-from', FIRST_HEIGHT, '--ignore-live'],
        [0, String(scene.head), 'verify'],
      ]) {
        const [database, folder] = await onBoth(args);
        expect(database).toMatchObject({ code, stdout: expect.stringContaining(text) });
        expect(database.stdout).toBe(folder.stdout);
      }
    });

    it('status tells of the store and of its indexer, also with the URL in a variable', async () => {
      const env = { FLOW_TX_ERRORS_DATABASE_URL: scene.url };
      const status = await succeed(['status', '--check'], { env });
      expect(factsIn(status)).toEqual(factsIn(await succeed(['status', '--datadir', scene.datadir])));
      expect(status).toMatchObject({ contiguous_height: String(scene.head), indexers: [{ alive: true }] });
    });

    it('backfill makes a store and asks for each block once, and verify finds its gaps and damage', async () => {
      const { net, head, datadir } = scene;
      const url = databaseUrlFor();
      const [nodes, node] = [nodeFlags(net), net.executionNodes[0]];
      const backfill = ['backfill', ...at(url), ...nodes, '--index-accounts'];
      const before = askedHeights(node).length;
      await succeed([...backfill, '--dry-run']);
      expect(await queryAt(url, 'select from pg_namespace where nspname = $1', [schemaOf(url)])).toEqual([]);

      await succeed([...backfill, '--end-height', 1998, '--partition-heights', PARTITION_HEIGHTS]);
      await succeed([...backfill, '--start-height', 2002]);
      expect(await run(['verify', ...at(url)])).toMatchObject({
        code: 1,
        report: { findings: [{ kind: 'missing', ranges: [range(1999, 2001)] }] },
      });
      await succeed(backfill);
      expect(askedHeights(node).slice(before).sort()).toEqual(failingHeights(net));

      await succeed([...backfill, '--rewrite', '--start-height', head]);
      const search = ['search', '--limit', 100];
      expect(withoutCursor(await succeed([...search, ...at(url)]))).toEqual(
        withoutCursor(await succeed([...search, '--datadir', datadir])),
      );
      await succeed(['verify', ...at(url), ...nodes, '--sample', 5, '--cross-check', '--record']);
      expect(await succeed(['get', ...at(url), '--block', head])).toMatchObject({ cross_checked: true });

      await queryAt(url, 'delete from entries where height = $1', [head]);
      await queryAt(url, "update entries set message = 'altered' where height = $1 and index = 1", [
        head - 1,
      ]);
      expect(await run(['verify', ...at(url)])).toMatchObject({
        code: 1,
        report: { findings: [{ kind: 'damaged', ranges: [range(head - 1, head)] }] },
      });
    });

    it('import and export carry every state from LevelDB to PostgreSQL and back', async () => {
      const [original, url, second] = [await sceneStore(), databaseUrlFor(), absentFolder()];
      const first = await exported(original);
      const into = ['import', '--from', first, ...at(url), '--partition-heights', PARTITION_HEIGHTS];
      expect((await succeed(into)).chunks).toEqual({ moved: 2, skipped: 0, refused: 0 });
      // The chunk with a partial block is always merged.
      expect((await succeed(into)).chunks).toEqual({ moved: 1, skipped: 1, refused: 0 });
      await succeed(['export', ...at(url), '--to', second]);
      // The names hold checksums.
      expect(filesIn(second, 'blocks')).toEqual(filesIn(first, 'blocks'));
      expect(await contentsOf(await imported(second))).toEqual(await contentsOf(original));

      const { from, to } = SCENE_HEIGHTS;
      const blocks = count(to - from + 3, from - 1).map((height) => headerAt(height));
      const config = { indexAccounts: true };
      expect(await answersAt(await serveApi(url, config), blocks)).toEqual(
        await answersAt(await serveHistoric(original, config), blocks),
      );
    });
  });

  describe('openStore({ databaseUrl })', () => {
    it('may be open twice, and the first real text stays', async () => {
      const databaseUrl = databaseUrlFor();
      const [one, other] = await Promise.all([openStore({ databaseUrl }), openStore({ databaseUrl })]);
      onCleanup(() => Promise.all([one.close(), other.close()]));
      const [block, transactionId] = [headerAt(7), idOf('transaction')];
      await expect(other.byBlockId(block.id)).rejects.toMatchObject({ code: 'unknown_block' });

      await one.store(block, [{ transactionId, index: 3, placeholder: true }]);
      await other.store(block, [{ transactionId, index: 3, errorMessage: 'a\0b' }]);
      await one.store(block, [{ transactionId, index: 3, errorMessage: 'later' }]);
      const kept = { transactionId, index: 3, errorMessage: 'a\0b' };
      for (const store of [one, other]) {
        expect(await store.byBlockId(block.id)).toMatchObject({
          ...block,
          state: 'complete',
          errors: [kept],
        });
        expect(await store.byBlockIdTransactionId(block.id, transactionId)).toMatchObject(kept);
        expect(await store.byBlockIdTransactionIndex(block.id, 0)).toBeUndefined();
        expect(await store.coverage()).toMatchObject({ complete: [{ from: 7, to: 7 }], placeholder: [] });
      }
      await expect(other.store({ ...block, id: idOf('fork') }, [])).rejects.toMatchObject({
        code: 'conflict',
      });
    });
  });
}
