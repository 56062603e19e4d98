import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { fastClock } from '../test/support/clocks.js';
import { faultyLine } from './support/faulty-line.js';
import { sealFailing, serve, startNetwork } from './support/network.js';
import { CLI, launch, outputOf, startCli } from './support/process.js';
import { warmCli } from './support/warm-cli.js';

const HOSTILE = 'sold, or gone\u001b[2J\u009b\u202e\nrepair  forged';
const linesOf = (text) => text.split('\n').slice(0, -1);

describe('tail', () => {
  it('prints a range from a server or a store, as harmless lines or as exact frames', async () => {
    const net = await startNetwork({ blocks: 0 });
    const { failures } = sealFailing(net, '[Error Code: 1007] stale', HOSTILE);
    const datadir = tempFolder();
    const server = await serve(net, { datadir });
    await server.completeUpTo(1001);
    const tail = (...flags) => warmCli(['tail', '--server', server.url, '--ignore-live', ...flags]);

    const all = await tail('--start-height', 0);
    expect(all.code).toBe(0);
    expect(linesOf(all.stdout)).toEqual([
      expect.stringMatching(`^\\S+Z  1001  1  ${failures[0].transactionId}  1007  -  .*stale$`),
      expect.stringMatching(/ 1001 {2}2 .* sold, or gone[ -~]*$/),
    ]);
    const json = await tail('--json', '--filter', 'error_message starts_with sold, or');
    expect(json.stdout).toMatch(/^[ -~\n]+$/);
    expect(linesOf(json.stdout).map((line) => JSON.parse(line))).toMatchObject([
      { type: 'message', content: { error_message: HOSTILE } },
      { type: 'end', incomplete: [] },
    ]);
    expect((await tail('--error-code', 1007, '--q', 'SOLD', '--filter-op', 'or')).stdout).toBe(all.stdout);
    expect((await tail('--subject', 'blocks')).stdout).toMatch(
      /^1001 {2}\w{64} {2}complete {2}2 failures\n$/,
    );
    expect(await tail('--start-from', 998)).toMatchObject({
      code: 1,
      stdout: all.stdout,
      stderr: expect.stringMatching(/gap: .*998-999.*missing[^]*incomplete: .*998-999/),
    });
    expect(await tail('--filter', 'colour eq red')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('colour'),
    });

    await server.close();
    expect(await warmCli(['tail', '--datadir', datadir, '--start-time', '-1h'])).toMatchObject({
      code: 0,
      stdout: all.stdout,
    });
    const remedy = expect.stringContaining('--server');
    expect(await warmCli(['tail'])).toMatchObject({ code: 2, stderr: remedy });
    expect(await tail()).toMatchObject({ code: 1, stderr: remedy });
  });

  it('marks a gap, its repair and a reconnect, and at SIGINT names the cursor that resumes', async () => {
    const net = await startNetwork({ blocks: 0, executionNodes: 1, access: { mode: 'local' } });
    const server = await serve(net);
    await server.completeUpTo(1000);
    const line = await faultyLine(server.url);
    const running = startCli(['tail', '--server', line.url]);
    await outputOf(running, 'stderr', / 1000\n/);

    await net.executionNodes[0].stop();
    sealFailing(net, 'late');
    await outputOf(running, 'stderr', /gap: .*1001.*placeholder/);
    line.cut();
    await outputOf(running, 'stderr', /retrying.*\n.*connected/);
    await net.executionNodes[0].start();
    await server.block(1001);
    await outputOf(running, 'stdout', /^repair .* 1001 .* late$/m);

    const { code, stderr } = await running.stop('SIGINT');
    expect(code).toBe(0);
    sealFailing(net, 'meanwhile');
    await server.completeUpTo(1002);
    const [, cursor] = /--cursor (\S+)\n$/.exec(stderr);
    const resumed = await warmCli(['tail', '--server', server.url, '--cursor', cursor, '--ignore-live']);
    expect(linesOf(resumed.stdout)).toEqual([expect.stringMatching(/meanwhile$/)]);

    // More than a pipe holds, and no end: only the reader's leaving can stop it.
    sealFailing(net, ...Array(4).fill('x'.repeat(100_000)));
    const pipeline = `set -o pipefail; "$0" "$1" tail --json --start-from 1002 --server "$2" | head -n 1`;
    const piped = await launch('bash', ['-c', pipeline, process.execPath, CLI, server.url]).exited;
    expect(piped).toMatchObject({ code: 0, stdout: expect.stringContaining('meanwhile') });
  });

  it('fails where pruning has overtaken its cursor, and names the flag that goes on', async () => {
    const net = await startNetwork({ blocks: 0 });
    const server = await serve(net, { retainBlocks: 1 }, { clock: fastClock(20) });
    await server.completeUpTo(1000);
    const tail = (...flags) => warmCli(['tail', '--server', server.url, '--ignore-live', ...flags]);
    const { cursor } = JSON.parse((await tail('--json')).stdout);
    sealFailing(net, 'gone');
    await server.completeUpTo(1001);
    sealFailing(net, 'kept');
    await server.until((now) => now.pruned_blocks === 2, 'the pruning');
    await server.completeUpTo(1002);

    const overtaken = await tail('--cursor', cursor);
    expect(overtaken).toMatchObject({ code: 1, stdout: '' });
    const [advice] = /--skip-pruned --cursor \S+/.exec(overtaken.stderr);
    expect(await tail(...advice.split(' '))).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^.* kept\n$/),
      stderr: expect.stringMatching(/gap: .*1001/),
    });
  });
});
