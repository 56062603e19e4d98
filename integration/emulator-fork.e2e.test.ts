import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { runEmulator } from './support/emulator.js';
import { filledStore, range, sealFailing, startNetwork } from './support/network.js';
import { warmCli } from './support/warm-cli.js';

const FORK = 140_000_005;

async function forkOfMainnet() {
  const net = await startNetwork({ chainId: 'flow-mainnet', rootHeight: FORK - 5, blocks: 5 });
  return { net, emulator: await runEmulator({ seed: 2, fork: { chain: net.chain, height: FORK } }) };
}

async function json(...args: unknown[]) {
  const { code, stdout } = await warmCli([...args, '--json']);
  return { code, ...JSON.parse(stdout) };
}

describe('commands on a forked emulator', () => {
  it.each(['--access-node', '--network emulator --access-node'])('work with %s', async (flags) => {
    const { emulator } = await forkOfMainnet();
    const node = [...flags.split(' '), emulator.address];
    const store = ['--datadir', tempFolder()];
    expect(await json('backfill', ...node, ...store)).toMatchObject({ code: 0, range: null });
    expect((await warmCli(['get', '--tx', 'ab'.repeat(32), ...node])).code).toBe(1);

    const [{ transactionId }] = sealFailing(emulator, 'only on the fork').failures;
    emulator.chain.sealMany(2);
    expect(await warmCli(['get', '--tx', transactionId, ...node])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('only on the fork'),
    });
    const whole = { code: 0, ok: true, range: range(FORK + 1, FORK + 3) };
    expect(await json('backfill', ...node, ...store)).toMatchObject(whole);
    expect(await json('verify', '--cross-check', '--sample', 3, ...node, ...store)).toMatchObject(whole);
    expect(emulator.calls.filter(({ height }) => height < FORK)).toEqual([]);
  });

  it('make an archive that the real chain refuses, and refuse one of the real chain', async () => {
    const { net, emulator } = await forkOfMainnet();
    emulator.chain.sealMany(3);
    const stores = [await filledStore(net), await filledStore({ access: emulator, chain: emulator.chain })];
    for (const [from, into] of [stores, stores.toReversed()]) {
      const archive = join(tempFolder(), 'archive');
      const before = await json('status', '--datadir', into);
      expect((await warmCli(['export', '--datadir', from, '--to', archive])).code).toBe(0);
      expect((await warmCli(['import', '--datadir', into, '--from', archive])).code).toBe(1);
      expect(await json('status', '--datadir', into)).toEqual(before);
    }
  });
});
