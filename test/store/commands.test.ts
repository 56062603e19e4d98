import { inspect } from 'node:util';
import { expect, it, jest } from '@jest/globals';
import { Rewrite } from '../../src/ingest/rewrite.js';
import { parseSearchQuery } from '../../src/model/query/search-query.js';
import { plainFilterOf } from '../../src/store/new-groups.js';
import { startRetention } from '../retention/support.js';
import { tempFolder } from '../support/cleanup.js';
import { blockAt, failedBlockAt, failure, idOf, EVERY_NEW_GROUP } from './blocks.js';

const print = (value) => inspect(value, { depth: Infinity });

it('sends the store only commands that survive structuredClone', async () => {
  const { store, writer, controls, write, round } = await startRetention(tempFolder(), {
    limits: { blocks: 1 },
    alertRules: [{ ...EVERY_NEW_GROUP, filter: plainFilterOf(parseSearchQuery({ contract: '0x01' })) }],
  });
  const commits = jest.spyOn(store, 'commit');
  // LevelDB has no partitions, so this one is made up for retention to drop.
  const partition = { heights: { from: 0, to: 0 }, blocks: 1, failures: 0, times: { from: 0, to: 0 } };
  jest.spyOn(store, 'partitions').mockResolvedValueOnce([partition]).mockResolvedValueOnce([partition]);

  await write(failedBlockAt(1), failedBlockAt(2), failedBlockAt(3));
  await new Rewrite(true, () => false).store(failedBlockAt(3), store, (options) =>
    writer.write(failedBlockAt(3), options),
  );
  await round();
  await controls.pin(3);
  await writer.setChain({ chainId: 'flow-testnet', sporks: [{ id: idOf('spork'), rootHeight: 0 }] });
  await writer.intend({ from: 1, to: 9 });
  await writer.rewind(2);

  const commands = commits.mock.calls.map(([command]) => command);
  expect(new Set(commands.map(({ type }) => type))).toEqual(
    new Set(['put', 'remove', 'drop', 'rewind', 'mark', 'metadata']),
  );
  for (const command of commands) expect(print(structuredClone(command))).toBe(print(command));
});

it('decides a rewrite again if a pin comes between its decision and its commit', async () => {
  const { store, writer, controls, write } = await startRetention(tempFolder());
  const [held, reworded] = ['old', 'new'].map((text) => blockAt(1, [failure(idOf('a'), 0, text)]));
  await write(held);
  const rewrite = new Rewrite(true, (metadata) => metadata.has(`pin/${held.id}`));
  const isReplaced = await rewrite.store(reworded, store, async (options) => {
    await controls.pin(1);
    return writer.write(reworded, options);
  });
  expect([isReplaced, await store.block(1)]).toEqual([false, held]);
});
