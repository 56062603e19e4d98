import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startDevnet } from '../../dist/devnet/index.js';
import { heal } from '../load/faults.js';
import { trendsIn } from '../load/level.js';
import { RETAINED_BLOCKS, Traffic } from '../load/traffic.js';
import { levelPlace, postgresPlace } from '../support/places.js';
import { ANY_PORT, preloading, Server } from '../support/server.js';
import { checkBlock, KEEP_RULE } from '../support/truth.js';
import { allEnded } from '../support/waiting.js';

const SPELLS = 30;
const HISTORY_BLOCKS = 2500;

/** The back ends are loaded at the same time, each with a server and a network of its own. */
export function load({ options, folder, figures }) {
  const onStore = async (store) => {
    const place = store === 'leveldb' ? levelPlace(join(folder, 'load')) : await postgresPlace();
    const net = await startDevnet({ seed: options.seed, blocks: HISTORY_BLOCKS, access: { mode: 'local' } });
    await loadServer(net, place, { options, folder, figures }).finally(() =>
      allEnded([net.close(), place.close()]),
    );
  };
  return allEnded(options.stores.map(onStore));
}

async function loadServer(net, place, { options, folder, figures }) {
  const part = `load on ${place.name}`;
  const rules = join(folder, `rules-${place.name}.json`);
  writeFileSync(rules, JSON.stringify({ rules: [{ name: 'kept', ...KEEP_RULE }] }));
  const flags = [
    ...[...place.flags, '--retain-blocks', RETAINED_BLOCKS, '--keep-rules', rules],
    ...[
      '--gateway-rpc-addr',
      ANY_PORT,
      '--gateway-rest-addr',
      ANY_PORT,
      '--access-rest-url',
      net.access.restUrl,
    ],
  ];
  const leak = options.leak ? preloading('leak.js') : [];
  await heal(net);
  const server = await new Server(net, flags, [
    '--expose-gc',
    ...preloading('probe.js'),
    ...leak,
  ]).listening();
  const count = (what, more) => figures.count(part, what, more);
  const traffic = new Traffic({ net, server, seed: options.seed, count });
  const follower = traffic.follow();
  const samples = [];
  try {
    for (let spell = 0; spell < SPELLS; spell++) {
      await traffic.spell(spell, (options.minutes * 60_000) / SPELLS);
      // Or retention could take a block before its repair, and the stream would never get its texts.
      await server.filledUpTo(net.chain.sealedHeight);
      samples.push(await server.child.ask('sample'));
      const shown = Object.entries(samples.at(-1)).map(([name, value]) => `${name} ${rounded(value)}`);
      console.error(`${part}: ${spell + 1} of ${SPELLS}: ${shown.join(', ')}`);
    }
    await follower.end();
  } finally {
    follower.stop();
  }
  for (const block of await server.blocks()) checkBlock(net.chain, block);
  const { pruned_blocks: pruned, partial_blocks: partial } = await server.client.status();
  assert(pruned + partial > 0, 'retention has removed nothing');
  await server.stop();

  const trends = trendsIn(samples);
  for (const { what, early, late } of trends)
    figures.set(part, what, `${rounded(early)}, then ${rounded(late)}`);
  const problems = [
    ...trends.filter(({ isLevel }) => !isLevel).map(({ what }) => `not level: ${what}`),
    ...[...traffic.wrongKinds].map((kind) => `wrong answers: ${kind}`),
  ];
  assert(problems.length === 0, `${part}:\n${problems.join('\n')}`);
}

const rounded = (value) => Math.round(value * 10) / 10;
