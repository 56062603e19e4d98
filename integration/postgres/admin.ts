import { describe, expect, it } from '@jest/globals';
import { databaseUrlFor } from '../../test/support/backends.js';
import { waitFor } from '../../test/support/wait.js';
import { exported, run } from '../archive/stores.js';
import { ADMIN, adminClient } from '../support/admin.js';
import { expectServed, sealFailing, startNetwork } from '../support/network.js';
import { serveApi, serveDatabase } from './scene.js';

const RULE = { filters: [{ field: 'error_code', value: 1007 }] };

export function describeAdmin(scene) {
  describe('the admin listener', () => {
    it('shows the rules, pins and deletions of one process to the others, which obey them', async () => {
      const [net, url] = [await startNetwork({ executionNodes: 1, blocks: 0 }), databaseUrlFor()];
      const texts = ['[Error Code: 1007] ruled', 'pinned', 'deleted', 'newest'];
      const [ruled, pinned, deleted, newest] = texts.map((text) => sealFailing(net, text));
      const servers = [await serveDatabase(net, url, ADMIN), await serveDatabase(net, url, ADMIN)];
      const [one, other] = servers.map(({ adminAddress }) => adminClient(adminAddress));
      const api = await serveApi(url);
      const statusOf = async (admin, ...request) => (await admin.send(...request)).status;
      await api.completeUpTo(newest.height);
      for (const server of [...servers, api]) await expectServed(server, [deleted]);

      const rule = await one.send('PUT', 'keep_rules/stale', RULE);
      const pin = await one.send('PUT', `pins/${pinned.height}`);
      expect(await statusOf(other, 'DELETE', `blocks/${ruled.height}`)).toBe(409);
      expect(await statusOf(other, 'DELETE', `blocks/${pinned.id}`)).toBe(409);
      expect((await other.send('GET', 'keep_rules')).body).toEqual({ rules: [rule.body] });
      expect((await other.send('GET', 'pins')).body).toEqual({ pins: [pin.body] });

      expect(await statusOf(other, 'DELETE', `blocks/${deleted.height}`)).toBe(200);
      for (const server of [...servers, api]) {
        await waitFor(async () => (await server.block(deleted.height)).status === 416, 'the deletion');
        const { errors } = (await server.get('/v1/transaction_errors?order=asc')).body;
        expect(errors.map((entry) => entry.error_message)).toEqual(
          texts.filter((text) => text !== 'deleted'),
        );
      }

      expect(await statusOf(other, 'DELETE', 'keep_rules/stale')).toBe(200);
      expect(await statusOf(other, 'DELETE', `pins/${pinned.height}`)).toBe(200);
      expect(await statusOf(one, 'GET', 'keep_rules/stale')).toBe(404);
      for (const { height } of [ruled, pinned])
        expect(await statusOf(one, 'DELETE', `blocks/${height}`)).toBe(200);
      expect(await api.until((now) => now.pruned_blocks === 3, 'three deletions')).toMatchObject({
        failures: 1,
      });
    });

    it('refuses every change with --role api, and still verifies', async () => {
      const { url, head, net, datadir } = scene;
      const api = await serveApi(url, ADMIN);
      const admin = adminClient(api.adminAddress);
      const refusal = expect.stringContaining('--role api');
      for (const request of [
        ['PUT', 'keep_rules/stale', RULE],
        ['DELETE', 'keep_rules/stale'],
        ['PUT', `pins/${head}`],
        ['DELETE', `pins/${head}`],
        ['DELETE', `blocks/${head}?force=true`],
        ['POST', 'jobs', { type: 'backfill', rewrite: true }],
        ['POST', 'run_command', { commandName: 'backfill-tx-error-messages', data: {} }],
      ]) {
        const answer = { request, ...(await admin.send(...request)) };
        expect(answer).toMatchObject({ request, status: 501, body: { message: refusal } });
      }
      expect((await admin.send('POST', 'indexing/pause')).status).toBe(501);
      const server = ['--server', api.adminAddress];
      const archive = await exported(datadir);
      expect(await run(['import', '--from', archive, ...server])).toMatchObject({ code: 1, stderr: refusal });
      expect(await run(['verify', ...server])).toMatchObject({ code: 0, report: { ok: true } });
      await expectServed(api, net.chain.blocks().slice(-1));
    });
  });
}
