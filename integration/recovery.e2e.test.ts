import { randomBytes } from 'node:crypto';
import { cpSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { locked, writeFailed } from '../src/store/level/errors.js';
import { blocksOf } from '../src/store/level/files/table.js';
import { editFile, filesLike } from '../test/store/level-damage-support.js';
import { spyOnBatches, withDatabase } from '../test/store/level-support.js';
import { tempFolder } from '../test/support/cleanup.js';
import { manualClock } from '../test/support/clocks.js';
import { ANYTHING, naming, repeating } from '../test/support/matchers.js';
import { waitFor } from '../test/support/wait.js';
import { ADMIN, adminClient } from './support/admin.js';
import {
  expectServed,
  filledStore,
  range,
  sealFailing,
  serve,
  startNetwork,
  stopAll,
} from './support/network.js';
import { ANY_PORTS, CLI, launch, nodeFlags, SHORT_LIVED } from './support/process.js';
import { restClient } from './support/rest.js';
import { describeWithSmallDisk, smallDisk } from './support/small-disk.js';
import { warmCli } from './support/warm-cli.js';

/** The system's own words, which LevelDB and Node give in different cases. */
const ENOSPC = /no space left on device/i;
const DISK_IS_FULL = repeating(writeFailed(ANYTHING, ENOSPC.source).publicMessage);

describeWithSmallDisk('field case 21: a disk that is really full', () => {
  function runOn(disk, args, redirection) {
    const [program, ...enter] = disk.enter;
    const command = [process.execPath, ...SHORT_LIVED, CLI, ...args, '--datadir', join(disk.path, 'store')];
    return launch(program, [...enter, 'sh', '-c', `exec "$@" ${redirection}`, disk.path, ...command]);
  }

  it('holds progress, says why, serves what is stored, and goes on with no gap, with its log on that disk too', async () => {
    const [net, disk] = [await startNetwork(), await smallDisk(4)];
    const args = ['serve', ...ANY_PORTS, ...nodeFlags(net), '--store-tx-result-error-messages'];
    const running = runOn(disk, args, '2>>"$0/log"');
    const log = () => readFileSync(join(disk.outside, 'log'), 'utf8');
    const server = restClient(
      await waitFor(() => JSON.parse(/^.*"listening".*$/m.exec(log())[0]).rest, 'the listener'),
    );
    await server.completeUpTo(net.chain.sealedHeight);
    const stored = net.chain.blocks();

    disk.fill('log');
    const logBytes = statSync(join(disk.outside, 'log')).size;
    // Too large for what is left of the write log's last page.
    const { height: large } = sealFailing(net, randomBytes(8192).toString('hex'));
    const { body } = await waitFor(async () => {
      const reply = await server.get('/readyz');
      return reply.status === 503 && reply;
    }, 'not ready');
    expect(body).toMatchObject({ reason: 'unavailable', message: DISK_IS_FULL });
    net.chain.sealMany(20);
    await waitFor(async () => (await server.metric('write_errors_total')) > 1, 'a second attempt');
    expect(await server.status()).toMatchObject({
      contiguous_height: String(large - 1),
      placeholder_blocks: 0,
    });
    await expectServed(server, stored);
    expect(statSync(join(disk.outside, 'log')).size).toBe(logBytes);

    disk.free();
    expect(await server.completeUpTo(net.chain.sealedHeight)).toMatchObject({
      ready: true,
      missing_blocks: 0,
    });
    expect(JSON.parse(/\{"level"[^{]*"after":.*/.exec(log())[0])).toMatchObject({
      level: 'info',
      after: expect.stringMatching(ENOSPC),
    });
    await stopAll(net.executionNodes);
    await expectServed(server, net.chain.blocks());
    await running.stop('SIGKILL');

    disk.fill();
    const refused = await runOn(disk, args, '').exited;
    expect(refused).toMatchObject({
      code: 1,
      stderr: repeating(writeFailed(join(disk.path, 'store'), ANYTHING).message),
    });
    expect(refused.stderr).toMatch(ENOSPC);
    disk.free();
    const copy = tempFolder();
    cpSync(join(disk.outside, 'store'), copy, { recursive: true });
    await expectServed(await serve(net, { datadir: copy, historic: true }), net.chain.blocks());
  });
});

it('field case 21: is ready again when room returns, though nothing more is to be written', async () => {
  const net = await startNetwork({ blocks: 3 });
  const clock = manualClock();
  const server = await serve(net, { ...ADMIN, historic: true, datadir: await filledStore(net) }, { clock });
  const admin = adminClient(server.adminAddress);
  const batches = spyOnBatches().mockRejectedValue(new Error('IO error: No space left on device'));
  expect((await admin.send('PUT', `pins/${net.chain.rootHeight}`)).body.reason).toBe('write_failed');

  await waitFor(async () => (await clock.advance(5000), batches.mock.calls.length > 2), 'more tries');
  expect((await server.status()).problem).toEqual(DISK_IS_FULL);
  batches.mockRestore();
  await waitFor(async () => (await clock.advance(5000), (await server.status()).ready), 'ready');
  expect((await admin.send('GET', 'pins')).body.pins).toEqual([]);
});

describe('field case 22: the way back', () => {
  it('refuses a store without a table, repairs it, and serve fills what was lost', async () => {
    const net = await startNetwork();
    net.chain.sealMany(50);
    const datadir = await filledStore(net);
    net.chain.sealMany(20);
    await filledStore(net, { datadir });
    const [table] = filesLike(datadir, /\.ldb$/);
    rmSync(table);
    const refused = await warmCli(['status', '--datadir', datadir]);
    expect(refused).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`repair --datadir ${datadir} --into`),
    });

    const into = join(tempFolder(), 'repaired');
    const { code, stdout } = await warmCli(['repair', '--datadir', datadir, '--into', into]);
    expect(code).toBe(0);
    expect(stdout).toMatch(new RegExp(`^Damage +${basename(table)} .*missing`, 'm'));
    expect(stdout).toMatch(/^Lost +1000-/m);
    expect(await warmCli(['status', '--check', '--datadir', into])).toMatchObject({ code: 1 });

    const server = await serve(net, { datadir: into });
    await server.completeUpTo(net.chain.sealedHeight);
    await stopAll(net.executionNodes);
    await expectServed(server, net.chain.blocks());
    const inUse = await warmCli(['repair', '--datadir', into, '--into', tempFolder()]);
    expect(inUse).toMatchObject({ code: 1, stderr: repeating(locked(into).message) });
  });

  it('finds damage in the older tables of a large store, in verify and in what a command reads', async () => {
    const datadir = await filledStore(await startNetwork());
    await withDatabase(datadir, (db) => db.put(Buffer.of(0xfe), randomBytes(32 * 2 ** 20)));
    await withDatabase(datadir, () => undefined);
    const [table] = filesLike(datadir, /\.ldb$/);
    // The checksum that follows the first block: no record changes, so only a check of the file can tell.
    editFile(table, (file) => void (file[blocksOf(file)[0].bytes.length] ^= 1));
    for (const command of ['verify', 'status'])
      expect(await warmCli([command, '--datadir', datadir])).toMatchObject({
        code: 1,
        stderr: naming(basename(table), 'checksum', `repair --datadir ${datadir}`),
      });
  });

  it('reports as JSON, and refuses what it cannot repair', async () => {
    const datadir = await filledStore(await startNetwork());
    const repair = (...args) => warmCli(['repair', '--datadir', datadir, ...args]);
    expect(JSON.parse((await repair('--into', tempFolder(), '--json')).stdout)).toMatchObject({
      findings: [],
      ranges: { saved: [range(1000, 1020)], lost: [], doubted: [], missing: [] },
      may_lack_heights: false,
      may_lack_changes: false,
    });
    expect(await repair()).toMatchObject({ code: 2, stderr: expect.stringContaining('--into') });
    const database = await warmCli([
      'repair',
      '--database-url',
      'postgres://user@127.0.0.1:1/none',
      '--into',
      tempFolder(),
    ]);
    expect(database).toMatchObject({ code: 2, stderr: expect.stringContaining('backup') });
  });
});
