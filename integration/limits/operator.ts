import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { parseJobRequest } from '../../src/api/admin/requests.js';
import { readKeepRules } from '../../src/app/indexer/settings.js';
import { sporksSettings } from '../../src/app/sources-settings.js';
import { csvLine } from '../../src/cli/csv.js';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { lineOf } from '../../src/cli/tail-lines.js';
import { readConfigFile } from '../../src/config/file.js';
import { readYamlFile } from '../../src/config/yaml.js';
import { parseRules } from '../../src/retention/rules.js';
import { count } from '../../test/store/blocks.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { coded } from '../../test/support/matchers.js';
import { itSlow } from '../../test/support/programs.js';
import { waitFor } from '../../test/support/wait.js';
import { adminClient } from '../support/admin.js';
import { atAndPast, configWith, expectEdge, KiB, MiB } from './edges.js';
import { rawReply } from './requests.js';

export function adminLimits(scene) {
  const send = (...request) => adminClient(scene.server.adminAddress).send(...request);

  it('A body', async () => {
    const limit = 64 * KiB;
    const statusOf = async (bytes) =>
      (await send('POST', 'run_command', '{"commandName":"list-commands"}'.padEnd(bytes))).status;
    expect(await atAndPast(limit, statusOf)).toEqual([200, 413]);
  });
  it('A step of import --server', async () => {
    const limit = 257 * MiB;
    // The body is only announced, so one that is taken is then found to be cut short.
    const announce = async (bytes) => {
      const headers = `Host: localhost\r\nContent-Type: application/octet-stream\r\nContent-Length: ${bytes}`;
      const head = `POST /admin/import/store HTTP/1.1\r\n${headers}\r\n\r\n`;
      return (await rawReply(scene.server.adminAddress, head, { thenEnd: bytes <= limit })).split(' ')[1];
    };
    expect(await atAndPast(limit, announce)).toEqual(['400', '413']);
  });
  itSlow('Jobs remembered', async () => {
    const limit = 100;
    const start = () =>
      waitFor(
        async () => (await send('POST', 'jobs', { type: 'verify', end_height: 1000 })).body.id,
        'a place',
      );
    const first = await start();
    for (let job = 1; job < limit; job++) await start();
    expect((await send('GET', `jobs/${first}`)).status).toBe(200);
    await start();
    expect((await send('GET', `jobs/${first}`)).status).toBe(404);
  });
  it('Jobs running', async () => {
    const limit = 4;
    await waitFor(
      async () => (await send('GET', 'jobs')).body.jobs.every(({ state }) => state !== 'running'),
      'quiet',
    );
    scene.net.executionNodes[0].fault = 'hang';
    const statuses = [];
    for (let job = 0; job <= limit; job++)
      statuses.push((await send('POST', 'jobs', { type: 'backfill', rewrite: true })).status);
    expect(statuses).toEqual([...Array(limit).fill(202), 429]);
  });
  it('Blocks in a --sample', async () => {
    const limit = 1_000_000;
    await expectEdge(limit, (sample) => configWith('sample', sample));
    await expectEdge(limit, (sample) => parseJobRequest({ type: 'verify', sample }));
  });
  it('--access-header', async () => {
    const limit = 8192;
    await expectEdge(limit, (length) => configWith('accessHeader', 'Key: '.padEnd(length, 'x')));
  });
  it('--admin-token', async () => {
    const limit = 1024;
    await expectEdge(limit, (length) => configWith('adminToken', 'x'.repeat(length)));
  });
}

function fileWith(content) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

/** For files too large to parse in a test. test/base/files.test.ts reads one of exactly its limit. */
function expectRefusedPast(limit, read) {
  const path = fileWith('');
  truncateSync(path, limit + 1);
  expect(() => read(path)).toThrow(coded('invalid_argument', ` ${limit / 2 ** 20} MiB`));
}

export function fileLimits() {
  const readYaml = (text) => readYamlFile(fileWith(text), 'it', 1, () => false);
  const rules = (length, name = '') =>
    parseRules({ rules: count(length).map((n) => ({ name: name || `r${n}`, filters: [] })) });

  it('--config', async () => {
    const limit = 256 * KiB;
    await expectEdge(limit, (bytes) => readConfigFile(fileWith('# '.padEnd(bytes, 'x'))));
  });
  it('--keep-rules', async () => {
    const limit = 2 * MiB;
    await expectEdge(limit, (bytes) =>
      readKeepRules({ keepRules: fileWith('rules: []\n# '.padEnd(bytes, 'x')) }),
    );
  });
  it('Nesting in either', async () => {
    const limit = 14;
    const inBraces = (depth) => `${'{a: '.repeat(depth)}x${'}'.repeat(depth)}`;
    for (const nested of [inBraces, (depth) => `${'- '.repeat(depth)}x`])
      await expectEdge(limit, (depth) => readYaml(nested(depth)));
  });
  it('Uses of one anchor in either', () =>
    expectEdge(1000, (uses) => readYaml(`- &a x\n${'- *a\n'.repeat(uses - 1)}`)));
  it('Keep rules', async () => {
    const limit = 1000;
    await expectEdge(limit, (length) => rules(length));
  });
  it("A rule's name", async () => {
    const limit = 100;
    await expectEdge(limit, (length) => rules(1, 'x'.repeat(length)));
  });
  it('--node-infos', () => {
    const limit = 256 * MiB;
    expectRefusedPast(limit, (nodeInfos) =>
      sporksSettings({ ...configWith('accessNode', '127.0.0.1:1'), nodeInfos }, { isFrozen: false }),
    );
  });
  itSlow('--messages', async () => {
    const bytes = 64 * MiB;
    const messages = 50_000;
    expectRefusedPast(bytes, readMessagesFile);
    await expectEdge(messages, (lines) => readMessagesFile(fileWith('{"message":"a"}\n'.repeat(lines))));
  });
  it('A cell of --csv', async () => {
    const limit = 32_000;
    expect(await atAndPast(limit, (length) => csvLine(['x'.repeat(length)]).includes('[cut]'))).toEqual([
      false,
      true,
    ]);
  });
  it('A cell of a line of tail', async () => {
    const limit = 400;
    const content = { index: 0, block_timestamp: '2026-01-02T03:04:05Z' };
    const isCut = (length) =>
      lineOf({ type: 'message', content: { ...content, summary: 'x'.repeat(length) } }).endsWith('...');
    expect(await atAndPast(limit, isCut)).toEqual([false, true]);
  });
}

export function settingLimits() {
  it.each([
    ['maxReplySize', 256 * MiB],
    ['maxInFlight', 1024],
    ['maxStreamReplays', 1000],
    ['maxStreams', 1_000_000],
    ['maxStreamsPerAddress', 1_000_000],
    ['transactionErrorMessagesCacheSize', 1_000_000],
    ['partitionHeights', 1_000_000_000],
  ])('%s', (name, limit) => expectEdge(limit, (value) => configWith(name, value)));
}
