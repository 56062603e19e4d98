import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { env, run, scratchFolder } from './scratch.js';

const DEMO_LIMIT_MS = 5 * 60_000;

/** Runs `use` once an installed command has finished its tour, and then expects a clean stop. */
export async function withDemo(command, use) {
  const args = ['demo', '--rest-addr', '127.0.0.1:0', '--rpc-addr', '127.0.0.1:0'];
  const child = spawn(command, args, {
    cwd: scratchFolder('demo'),
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: DEMO_LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  const closed = once(child, 'close');
  let output = '';
  const toured = new Promise((resolve) =>
    child.stdout.setEncoding('utf8').on('data', (text) => (output += text).includes('Ctrl-C') && resolve()),
  );
  try {
    await Promise.race([toured, closed]);
    assert.match(output, /Ctrl-C/, `the demo ended early:\n${output}`);
    await use({ output, url: /^REST +(\S+)/m.exec(output)[1] });
  } finally {
    child.kill('SIGINT');
  }
  assert.deepEqual(await closed, [0, null]);
}

export async function checkDemo({ output, url }) {
  assert.match(await pageWithAssets(`${url}/`), /<title>flow-tx-errors<\/title>/);
  assert.match(await pageWithAssets(`${url}/docs`), /swagger-ui/);
  assert(JSON.parse(await textAt(`${url}/docs/json`)).paths['/v1/status']);
  assert.match(await textAt(/curl (\S+)/.exec(output)[1]), /"error_message":"\[Error Code: 1101\]/);
  // The demo says to try it in another terminal, which may be in any folder.
  const [get] = /(?<=^ {2}).* get \w+ --server .*/m.exec(output);
  assert.match(await run(scratchFolder('terminal'), 'sh', '-c', get), /Error Code: 1101/);
}

async function pageWithAssets(url) {
  const html = await textAt(url);
  const assets = [...html.matchAll(/<(?:script|link)\b[^>]*\b(?:src|href)="([^"]+)"/g)];
  assert(assets.length >= 3, `${url} names no script, style and icon`);
  for (const [, path] of assets) assert.notEqual(await textAt(new URL(path, url)), '');
  return html;
}

async function textAt(url) {
  const reply = await fetch(url);
  assert.equal(reply.status, 200, `${url} answered ${reply.status}`);
  return reply.text();
}
