import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { encodeManifest } from '../../src/archive/format/manifest.js';
import { RECOUNT_KEY } from '../../src/retention/guard.js';
import { LIMITS_KEY } from '../../src/retention/limits.js';
import { ruleEntry, PIN_PREFIX } from '../../src/retention/protection.js';
import { parseRule } from '../../src/retention/rules.js';
import { blockAt, count, failure, headerAt } from '../../test/store/blocks.js';
import { databaseUrlFor, describeWithPostgres } from '../../test/support/backends.js';
import { waitFor } from '../../test/support/wait.js';
import { ADMIN, adminClient } from '../support/admin.js';
import { filledStore, sealFailing, serve, startNetwork } from '../support/network.js';
import { serveHistoric } from '../support/stream.js';
import {
  absentFolder,
  commitTo,
  contentsOf,
  exported,
  failing,
  filesIn,
  imported,
  run,
  storeOf,
  succeed,
  transactionAt,
  withStore,
} from './stores.js';

export const rule = (name, text, source = 'admin') =>
  ruleEntry(parseRule({ name, filters: [{ field: 'error_message', value: text }] }, source).body);
export const pin = (height) => ({ name: PIN_PREFIX + headerAt(height).id, text: String(height) });
const without = ({ name }) => ({ name, text: undefined });
const byName = (notes) => Object.fromEntries(notes.map(({ name, text }) => [name, text]));

/** The notes of a store, but for the one that each import leaves. */
export async function notesOf(datadir) {
  const notes = await withStore(datadir, (store) => store.metadata());
  return Object.fromEntries([...notes].filter(([name]) => name !== RECOUNT_KEY));
}

const NOTES = [rule('made é', 'text 5'), rule('filed', 'text 7', 'file'), pin(3)];
const history = () =>
  count(200, 1).map((height) => blockAt(height, [failure(transactionAt(height, 0), 0, `text ${height}`)]));

export function describeProtection() {
  describeWithPostgres('rules and pins in PostgreSQL', () => {
    it('field case 31: pass through a database, as do skipped heights and later changes', async () => {
      const datadir = await storeOf([failing(3, 0), failing(5, 0)], {
        metadata: NOTES,
        intend: { from: 1, to: 5 },
        skip: [{ from: 1, to: 2 }],
        predatesChecks: [{ from: 3, to: 3 }],
      });
      const [database, archive] = [['--database-url', databaseUrlFor()], absentFolder()];
      for (const flags of [[], ['--start-height', 5]]) {
        await succeed(['import', '--from', await exported(datadir), ...database]);
        await succeed(['export', '--to', archive, ...database, ...flags]);
        await storeOf([failing(4, 0)], { datadir });
      }
      const copy = await imported(archive);
      expect([await notesOf(copy), await contentsOf(copy)]).toEqual([
        byName(NOTES),
        await contentsOf(datadir),
      ]);
    });
  });

  describe('rules and pins', () => {
    it('field case 31: protect in a restored store what they protected in the original', async () => {
      const copy = await imported(await exported(await storeOf(history(), { metadata: NOTES })));
      const server = await serveHistoric(copy, { retainBlocks: 100, confirmRemoval: true });
      const statusAt = async (height) => (await server.get(`/v1/blocks/${height}/transaction_errors`)).status;
      await waitFor(async () => (await statusAt(100)) === 416, 'the removal');
      await server.close();
      const heights = (await contentsOf(copy)).blocks.map(({ height }) => height);
      expect(heights).toEqual([3, 5, 7, ...count(100, 101)]);
    });

    it('field case 31: pass between admin listeners, and bind the limits of the server that gets them', async () => {
      const net = await startNetwork({ blocks: 0, executionNodes: 1 });
      const [pinned, ruled, other, last] = ['a', 'b', 'c', 'd'].map((text) => sealFailing(net, text));
      const token = { adminToken: 'secret' };
      const notes = [rule('b', 'b'), { name: PIN_PREFIX + pinned.id, text: String(pinned.height) }];
      const datadir = await filledStore(net);
      await commitTo(datadir, { metadata: notes });
      const source = await serveHistoric(datadir, { ...ADMIN, ...token });
      const archive = absentFolder();
      const args = ['export', '--server', source.adminAddress, '--to', archive];
      expect((await run(args)).code).toBe(2);
      await succeed([...args, '--admin-token', 'secret']);

      const server = await serve(net, { ...ADMIN, startHeight: last.height, retainBlocks: 1 });
      await server.completeUpTo(last.height);
      await succeed(['import', '--from', archive, '--server', server.adminAddress]);
      const statusOf = async ({ height }) =>
        (await server.get(`/v1/blocks/${height}/transaction_errors`)).status;
      await waitFor(async () => (await statusOf(other)) === 416, 'the removal');
      expect([await statusOf(pinned), await statusOf(ruled)]).toEqual([200, 200]);
      const { body } = await adminClient(server.adminAddress).send('GET', 'keep_rules');
      expect(body.rules).toMatchObject([{ name: 'b', source: 'admin' }]);
    });

    it('field case 31: are not shown by the public listener, so an export from there exits 1', async () => {
      const datadir = await storeOf([failing(3, 0)], { metadata: NOTES });
      const archive = await exported(datadir);
      await storeOf([failing(4, 0)], { datadir });
      const server = await serveHistoric(datadir);
      expect((await server.get('/v1/export/state')).body.protection).toBeNull();
      expect(await run(['export', '--server', server.url, '--to', archive])).toMatchObject({
        code: 1,
        report: { blocks: 2, findings: [], notes: [expect.stringContaining('--server')] },
      });
      const copy = await imported(archive);
      expect([await notesOf(copy), (await contentsOf(copy)).blocks.length]).toEqual([byName(NOTES), 2]);
    });

    it("are those of the store's newest export", async () => {
      const limits = { name: LIMITS_KEY, text: '{"blocks":5}' };
      const datadir = await storeOf([failing(3, 0), failing(4, 0)], {
        metadata: [...NOTES, pin(900), limits],
      });
      const archive = await exported(datadir);
      const changed = [rule('filed', 'other', 'file'), pin(4)];
      await commitTo(datadir, { metadata: [...[NOTES[0], pin(3), pin(900)].map(without), ...changed] });
      await succeed(['export', '--datadir', datadir, '--to', archive, '--start-height', 4]);
      expect(await notesOf(await imported(archive))).toEqual(byName(changed));
    });

    it('field case 31: outlast the exports of other stores to the same place', async () => {
      const [first, second] = [
        await storeOf([failing(3, 0)], { metadata: NOTES }),
        await storeOf([failing(3, 0), failing(4, 0)]),
      ];
      const archive = await exported(second, await exported(first));
      expect(await notesOf(await imported(archive))).toEqual(byName(NOTES));

      // Each takes back only its own, however their exports take turns.
      await commitTo(second, { metadata: [pin(4)] });
      await exported(second, archive);
      await commitTo(first, { metadata: [without(NOTES[0])] });
      await exported(second, await exported(first, archive));
      expect(await notesOf(await imported(archive))).toEqual(byName([...NOTES.slice(1), pin(4)]));
    });

    it('of every folder are imported', async () => {
      const archive = await exported(await storeOf([failing(1, 0)], { metadata: [rule('a', 'a')] }));
      await exported(await storeOf([failing(2, 0)], { metadata: [rule('b', 'b')] }), join(archive, 'below'));
      expect(await notesOf(await imported(archive))).toEqual(byName([rule('a', 'a'), rule('b', 'b')]));
    });

    it("never replace the store's own, nor keep it from starting with its own file", async () => {
      const long = '😀'.repeat(100);
      const own = [
        rule('same', 's'),
        rule(long, 'own'),
        rule('admin', 'own'),
        rule('file', 'own', 'file'),
        pin(1),
      ];
      const theirs = [
        rule('same', 's'),
        rule(long, 'text 2'),
        rule('admin', 'text 3', 'file'),
        rule('file', 'text 4'),
        rule('new in a file', 'text 5', 'file'),
      ];
      const archive = await exported(await storeOf(history(), { metadata: theirs }));
      const datadir = await imported(archive, await storeOf(history().slice(0, 1), { metadata: own }));
      const notes = await notesOf(datadir);
      expect(notes).toMatchObject(byName(own));
      expect(Object.keys(notes)).toHaveLength(own.length + 4);
      expect(await notesOf(await imported(archive, datadir))).toEqual(notes);

      const keepRules = `${absentFolder()}.json`;
      writeFileSync(keepRules, JSON.stringify({ rules: [JSON.parse(own[3].text)] }));
      const server = await serveHistoric(datadir, { keepRules, retainBlocks: 1, confirmRemoval: true });
      await waitFor(async () => (await server.get('/v1/blocks/199/transaction_errors')).status === 416, 'it');
      await server.close();
      expect((await contentsOf(datadir)).blocks.map(({ height }) => height)).toEqual([1, 2, 3, 4, 5, 200]);
    });

    it('are checked before anything is stored', async () => {
      const archive = await exported(await storeOf([failing(1, 0)], { metadata: NOTES }));
      const [file] = filesIn(archive, 'manifest');
      const manifest = { ...JSON.parse(readFileSync(join(archive, file))), checksum: undefined };
      manifest.protection.rules[1].filters[0].field = 'unheard_of';
      writeFileSync(join(archive, file), encodeManifest(manifest).bytes);
      const datadir = absentFolder();
      expect(await run(['import', '--from', archive, '--datadir', datadir])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(`${file} .*made é`),
      });
      expect(existsSync(datadir)).toBe(false);
    });

    it('leave it to the next start to count what the remembered limits would remove of an import', async () => {
      const blocks = history();
      const datadir = await storeOf(blocks.slice(-5));
      await (await serveHistoric(datadir, { retainBlocks: 5 })).close();
      await imported(await exported(await storeOf(blocks)), datadir);
      await expect(serveHistoric(datadir, { retainBlocks: 5 })).rejects.toMatchObject({
        code: 'invalid_argument',
      });
      expect((await contentsOf(datadir)).blocks).toEqual(blocks);
    });
  });
}
