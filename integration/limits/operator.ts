import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { jobRequestIn } from '../../src/api/admin/requests.js';
import { readConfigFile } from '../../src/app/config/file.js';
import { readYamlFile } from '../../src/app/config/yaml.js';
import { readKeepRules } from '../../src/app/retention.js';
import { sourcesSettings } from '../../src/app/sources-settings.js';
import { csvLine } from '../../src/cli/csv.js';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { lineOf } from '../../src/cli/tail-lines.js';
import { parseRules } from '../../src/retention/rules.js';
import { count } from '../../test/store/blocks.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';
import { adminClient } from '../support/admin.js';
import { rawReply } from './requests.js';
import { atAndPast, configWith, expectEdge, row } from './table.js';

export function adminRows(scene) {
  const send = (...request) => adminClient(scene.server.adminAddress).send(...request);

  row('A body', async (limit) => {
    const statusOf = async (bytes) =>
      (await send('POST', 'run_command', '{"commandName":"list-commands"}'.padEnd(bytes))).status;
    expect(await atAndPast(limit, statusOf)).toEqual([200, 413]);
  });
  row('A step of `import --server`', async (limit) => {
    // The body is only announced, so one that is taken is then found to be cut short.
    const announce = async (bytes) => {
      const headers = `Host: localhost\r\nContent-Type: application/octet-stream\r\nContent-Length: ${bytes}`;
      const head = `POST /admin/import/store HTTP/1.1\r\n${headers}\r\n\r\n`;
      return (await rawReply(scene.server.adminAddress, head, { thenEnd: bytes <= limit })).split(' ')[1];
    };
    expect(await atAndPast(limit, announce)).toEqual(['400', '413']);
  });
  row('Jobs remembered', async (limit) => {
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
  row('Jobs running', async (limit) => {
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
  row('Blocks in a `--sample`', async (limit) => {
    await expectEdge(limit, (sample) => configWith('sample', sample), /whole number from/);
    await expectEdge(limit, (sample) => jobRequestIn({ type: 'verify', sample }), /whole number from/);
  });
  row('`--access-header`', (limit) =>
    expectEdge(limit, (length) => configWith('accessHeader', 'Key: '.padEnd(length, 'x')), /longer than/),
  );
  row('`--admin-token`', (limit) =>
    expectEdge(limit, (length) => configWith('adminToken', 'x'.repeat(length)), /at most/),
  );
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
  expect(() => read(path)).toThrow(`larger than the limit of ${limit / 2 ** 20} MiB`);
}

export function fileRows() {
  const readYaml = (text, maxMiB = 1) =>
    readYamlFile(fileWith(text), 'it', { maxMiB, takesAnyText: () => false });
  const rules = (length, name = '') =>
    parseRules({ rules: count(length).map((n) => ({ name: name || `r${n}`, filters: [] })) });

  row('`--config`', (limit) =>
    expectEdge(limit, (bytes) => readConfigFile(fileWith('# '.padEnd(bytes, 'x'))), /larger than/),
  );
  row('`--keep-rules`', (limit) =>
    expectEdge(
      limit,
      (bytes) => readKeepRules({ keepRules: fileWith('rules: []\n# '.padEnd(bytes, 'x')) }),
      /larger than/,
    ),
  );
  row('Nesting in either', async (limit) => {
    const inBraces = (depth) => `${'{a: '.repeat(depth)}x${'}'.repeat(depth)}`;
    for (const nested of [inBraces, (depth) => `${'- '.repeat(depth)}x`])
      await expectEdge(limit, (depth) => readYaml(nested(depth)), `nested more than ${limit} deep`);
  });
  row('Either, with its aliases written out', (times) => {
    const repeated = (copies) => `- &a ${'x'.repeat(1000)}\n${'- *a\n'.repeat(copies - 1)}`;
    return expectEdge(times * 2, (copies) => readYaml(repeated(copies), 2 / 1024), /aliases make it larger/);
  });
  row('Keep rules', (limit) => expectEdge(limit, (length) => rules(length), /give at most/));
  row("A rule's name", (limit) =>
    expectEdge(limit, (length) => rules(1, 'x'.repeat(length)), /name must be/),
  );
  row('`--node-infos`', (limit) =>
    expectRefusedPast(limit, (nodeInfos) =>
      sourcesSettings({ ...configWith('accessNode', '127.0.0.1:1'), nodeInfos }),
    ),
  );
  row('`--messages`', async (bytes, messages) => {
    expectRefusedPast(bytes, readMessagesFile);
    await expectEdge(
      messages,
      (lines) => readMessagesFile(fileWith('{"message":"a"}\n'.repeat(lines))),
      /more than the limit/,
    );
  });
  row('A cell of `--csv`', async (limit) => {
    expect(await atAndPast(limit, (length) => csvLine(['x'.repeat(length)]).includes('[cut]'))).toEqual([
      false,
      true,
    ]);
  });
  row('A cell of a line of `tail`', async (limit) => {
    const content = { index: 0, block_timestamp: '2026-01-02T03:04:05Z' };
    const isCut = (length) =>
      lineOf({ type: 'message', content: { ...content, summary: 'x'.repeat(length) } }).endsWith('...');
    expect(await atAndPast(limit, isCut)).toEqual([false, true]);
  });
}

export function settingRows() {
  for (const [what, ...names] of [
    ['`--max-reply-size`', 'maxReplySize'],
    ['`--max-in-flight`', 'maxInFlight'],
    ['`--max-stream-replays`', 'maxStreamReplays'],
    [
      'count of sockets or cached blocks',
      'maxStreams',
      'maxStreamsPerAddress',
      'transactionErrorMessagesCacheSize',
    ],
    ['`--partition-heights`', 'partitionHeights'],
  ]) {
    row(`Largest ${what}`, async (limit) => {
      for (const name of names) await expectEdge(limit, (value) => configWith(name, value), /must be .*from/);
    });
  }
}
