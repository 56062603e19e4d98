import { describe, expect, it, jest } from '@jest/globals';
import { Registry } from 'prom-client';
import { systemClock } from '../../src/base/clock.js';
import { silentLogger } from '../../src/base/logger.js';
import { Metrics } from '../../src/base/metrics.js';
import { Writer } from '../../src/store/writer/writer.js';
import { testContext } from '../support/context.js';
import { waitFor } from '../support/wait.js';
import { blockAt } from './blocks.js';
import { open } from './level-support.js';

/** A writer that has just committed, on a clock that stands still. */
async function busyWriter() {
  const store = await open();
  jest.spyOn(systemClock, 'now').mockReturnValue(0);
  const timers = jest.spyOn(systemClock, 'after').mockReturnValue(() => undefined);
  const writer = new Writer(store, { logger: silentLogger, metrics: new Metrics(new Registry()) });
  const write = (height, mayWait) => writer.write(blockAt(height), { isIntended: true, mayWait });
  await write(0, true);
  const commits = jest.spyOn(store, 'commit');
  const waiting = write(1, true);
  await waitFor(() => timers.mock.calls.length === 1, 'the wait');
  const committed = () => commits.mock.calls.map(([{ puts }]) => puts.map(({ block }) => block.height));
  return { write, waiting, committed, endWait: timers.mock.calls[0][1] };
}

describe('blocks that nobody awaits', () => {
  it('share one commit', async () => {
    const { write, waiting, committed, endWait } = await busyWriter();
    const later = write(2, true);
    await new Promise((resolve) => setImmediate(resolve));
    expect(committed()).toEqual([]);
    endWait();
    await Promise.all([waiting, later]);
    expect(committed()).toEqual([[1, 2]]);
  });

  it('keep no other block waiting', async () => {
    const { write, committed } = await busyWriter();
    await write(2, false);
    expect(committed()).toEqual([[1, 2]]);
  });
});

it('takes a refused command for no failure of the store', async () => {
  const writer = new Writer(await open(), testContext());
  await writer.setChain({ chainId: 'flow-testnet', sporks: [] });
  await expect(writer.setChain({ chainId: 'flow-mainnet', sporks: [] })).rejects.toMatchObject({
    code: 'conflict',
  });
  expect(writer.failure).toBeUndefined();
});
