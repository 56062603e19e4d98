import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { listenLocally } from '../../test/support/listen.js';
import { describeWith } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { lastingPort } from '../support/ports.js';
import { launch } from '../support/process.js';
import { readStream } from '../support/stream.js';
import { ask, blockPath, wire } from './scene.js';

/** Runs the shipped file, with nothing changed but its addresses. */
async function startNginx(light: string, full: string): Promise<{ url: string }> {
  const prefix = tempFolder();
  // Under root, the workers are another user.
  chmodSync(prefix, 0o755);
  const own = `127.0.0.1:${await lastingPort()}`;
  const addresses = { 8071: light, 8072: full, 8080: own };
  const shipped = readFileSync('deploy/nginx/tiers.conf', 'utf8');
  writeFileSync(
    join(prefix, 'tiers.conf'),
    shipped.replace(/127\.0\.0\.1:(\d+)/g, (_all, port) => addresses[port]),
  );
  const nginx = launch('nginx', ['-p', prefix, '-e', 'stderr', '-c', 'tiers.conf']);
  // Unlike SIGKILL, this takes the workers along.
  onCleanup(() => nginx.stop('SIGTERM'));
  await waitFor(() => nginx.hasExited || fetch(`http://${own}/healthz`), 'nginx');
  if (nginx.hasExited) throw new Error(nginx.stderr);
  return { url: `http://${own}` };
}

export function describeNginx(scene) {
  describeWith('nginx', 'deploy/nginx/tiers.conf', () => {
    it('serves a pruned block from the full instance, and all else from the light one', async () => {
      const { plain, full, old, recent, mixed } = scene;
      const nginx = await startNginx(plain.restAddress, full.restAddress);
      for (const [path, status, from] of [
        [blockPath(old.height), 200, full],
        [blockPath(old.id), 200, full],
        [blockPath(mixed.id, 2), 200, full],
        [`/v1/transaction_errors/${old.failures[0].transactionId}?limit=1`, 200, full],
        [blockPath(old.id, 0), 404, full],
        [blockPath(5), 416, full],
        [blockPath(recent.height), 200, plain],
        [blockPath(mixed.height), 200, plain],
        [blockPath(recent.height, 0), 404, plain],
        [blockPath('nonsense'), 400, plain],
      ]) {
        const { text } = await ask(from.url, path);
        expect(await ask(nginx.url, path)).toMatchObject({
          status,
          text,
          servedBy: from === full ? 'instance-1' : null,
        });
      }
      const frames = await readStream(nginx, { start_from: recent.height, read_until: recent.height });
      expect(frames).toMatchObject([
        { type: 'start' },
        { content: { error_message: 'recent' } },
        { type: 'end' },
      ]);
    });

    it("adds the caller's address to X-Forwarded-For, for both instances", async () => {
      const heard = [];
      const answering = (status) =>
        listenLocally(
          createServer(({ headers }, response) => {
            heard.push(headers['x-forwarded-for']);
            response.writeHead(status).end();
          }),
        );
      const [light, full] = [await answering(416), await answering(200)];
      const nginx = await startNginx(`127.0.0.1:${light.port}`, `127.0.0.1:${full.port}`);
      await fetch(nginx.url, { headers: { 'x-forwarded-for': '203.0.113.9' } });
      expect(heard).toEqual(['127.0.0.1', '127.0.0.1', '203.0.113.9, 127.0.0.1', '203.0.113.9, 127.0.0.1']);
    });

    it('says unavailable, in JSON, when the full instance is down', async () => {
      const { plain, old } = scene;
      const nginx = await startNginx(plain.restAddress, `127.0.0.1:${await lastingPort()}`);
      const { status, body, response } = await ask(nginx.url, blockPath(old.height));
      expect(status).toBe(503);
      expect(body).toEqual({
        code: 503,
        reason: 'unavailable',
        message: expect.stringContaining('full instance'),
      });
      expect(response.headers.get('content-type')).toBe('application/json');
    });

    it('cuts a loop that leads through it, and keeps the name of the instance that answered', async () => {
      const { light, peers, plain, full, old } = scene;
      const nginx = await startNginx(light.restAddress, peers[0].restAddress);
      wire(light, nginx, plain);
      wire(peers[0], nginx, full);
      expect(await ask(nginx.url, blockPath(old.id))).toMatchObject({
        status: 200,
        servedBy: 'instance-1.1.2',
      });
      expect([light.first.requests.length, peers[0].first.requests.length]).toEqual([1, 1]);
    });
  });
}
