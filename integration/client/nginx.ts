import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { describeWith } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { sealFailing, serve } from '../support/network.js';
import { lastingPort } from '../support/ports.js';
import { launch, outputOf } from '../support/process.js';
import { runInstalled } from './installed.js';
import { serveChain } from './support.js';

const IDLE_TIMEOUT = '1500ms';

/** Serves each server under `/<its name>/`, as docs/exposing.md says, and gives the address. */
async function startNginx(servers) {
  const prefix = tempFolder();
  const port = await lastingPort();
  const manual = readFileSync('docs/exposing.md', 'utf8');
  const [map] = /^map [^}]*\}/m.exec(manual);
  const [documented] = /location \/ \{[^}]*\}/.exec(manual);
  const locations = Object.entries(servers).map(([name, { url }]) =>
    documented.replace('location /', `location /${name}/`).replace('http://127.0.0.1:8071', `${url}/`),
  );
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  writeFileSync(
    join(prefix, 'nginx.conf'),
    `pid nginx.pid; daemon off; master_process off; error_log stderr; events {}
    http {
      access_log off; ${temporary.join(' ')} ${map}
      server { listen 127.0.0.1:${port}; proxy_read_timeout ${IDLE_TIMEOUT}; ${locations.join('\n')} }
    }`,
  );
  launch('nginx', ['-p', prefix, '-e', 'stderr', '-c', 'nginx.conf']);
  const url = `http://127.0.0.1:${port}`;
  await waitFor(async () => (await fetch(`${url}/${Object.keys(servers)[0]}/healthz`)).ok, 'nginx');
  return url;
}

export function describeNginx() {
  describeWith('nginx', 'behind nginx', () => {
    it('field case 19: heartbeats keep one connection open, where an idle one is cut', async () => {
      const { net, server: beating } = await serveChain({ streamHeartbeat: '400ms' }, { blocks: 0 });
      const url = await startNginx({ beating, idle: await serve(net, { streamHeartbeat: '1h' }) });
      const running = runInstalled(`
        import { createClient } from 'flow-tx-errors/client';
        for (const name of ['beating', 'idle']) {
          const stream = createClient('${url}/' + name).stream({ read_until: 1001 });
          for (const event of ['start', 'disconnect', 'message']) stream.on(event, () => console.log(name, event));
        }`);
      await outputOf(running, 'stdout', /idle disconnect[^]*idle disconnect/);
      sealFailing(net, 'at last');
      const { code, stdout } = await running.exited;
      expect(code).toBe(0);
      expect(stdout.match(/^beating .*/gm)).toEqual(['beating start', 'beating message']);
      expect(stdout.match(/^idle message/gm)).toHaveLength(1);
    });
  });
}
