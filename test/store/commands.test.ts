import { inspect } from 'node:util';
import { describe, expect, it, jest } from '@jest/globals';
import { Rewrite } from '../../src/ingest/rewrite.js';
import { parseSearchQuery } from '../../src/model/query/search-query.js';
import { NEWEST_BLOCK_KEY } from '../../src/store/commands.js';
import { plainFilterOf } from '../../src/store/new-groups.js';
import { outcomeOf, startRetention } from '../retention/support.js';
import { tempFolder } from '../support/cleanup.js';
import { blockAt, count, failedBlockAt, failure, idOf, EVERY_NEW_GROUP } from './blocks.js';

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

/** Runs `rival` just before each commit of this type, as another process might. */
function beforeCommits(type, store, rival) {
  const commit = store.commit.bind(store);
  jest.spyOn(store, 'commit').mockImplementation(async (command) => {
    if (command.type === type) await rival(command, commit);
    return commit(command);
  });
}

describe('a busy store', () => {
  it('holds no removal up by moving the newest block', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { blocks: 1 } });
    await write(failedBlockAt(1), failedBlockAt(2));
    let time = 0;
    beforeCommits('remove', store, (_command, commit) =>
      commit({
        type: 'metadata',
        entries: [{ name: NEWEST_BLOCK_KEY, text: `{"height":0,"time":${time++}}` }],
      }),
    );
    await round();
    expect((await store.coverage()).pruned).toEqual([{ from: 1, to: 1 }]);
  });

  it('holds no removal up by changing one block after another', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { blocks: 1 } });
    await write(...count(101).map((height) => blockAt(height)));
    let version = 0;
    beforeCommits('remove', store, async ({ removals }, commit) => {
      const block = blockAt(removals.at(-1).block.height, [failure(idOf('a'), 0, `text ${version++}`)]);
      if (removals.length > 20) await commit({ type: 'put', puts: [{ block, mode: 'replace' }] });
    });
    await round();
    expect((await store.coverage()).pruned).toEqual([{ from: 0, to: 99 }]);
  });

  it('loses the blocks of a partition one step at a time, if the partition keeps changing', async () => {
    const { store, write, round } = await startRetention(tempFolder(), { limits: { blocks: 1 } });
    await write(failedBlockAt(1), failedBlockAt(2));
    // The store itself has no such partition, so it refuses each drop as stale.
    const partition = { heights: { from: 0, to: 1 }, blocks: 1, failures: 1, times: { from: 0, to: 0 } };
    jest.spyOn(store, 'partitions').mockResolvedValue([partition]);
    await round();
    expect((await store.coverage()).pruned).toEqual([{ from: 1, to: 1 }]);
  });
});

it('counts again what a new limit would remove, if a rule goes during the count', async () => {
  const { store, controls, write, admit } = await startRetention(tempFolder());
  await write(...count(10, 1).map(failedBlockAt));
  await controls.putRule('all', {});
  beforeCommits('metadata', store, (_command, commit) =>
    commit({ type: 'metadata', entries: [{ name: 'rule/all' }] }),
  );
  expect(await outcomeOf(admit({ blocks: 0 }))).toBe('invalid_argument');
  expect((await store.metadata()).size).toBe(0);
});
