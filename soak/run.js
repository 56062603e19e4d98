// The long checks of docs/contributing/testing.md.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import yargs from 'yargs';
import { stopChildren } from '../bench/support/child.js';
import { postgresPrograms } from '../test/support/postgres-server.js';
import { kills } from './parts/kills.js';
import { load } from './parts/load.js';
import { power } from './parts/power.js';
import { seeds } from './parts/seeds.js';
import { stalls } from './parts/stalls.js';
import { unmountDisks, whyNoPowerCuts } from './power/disk.js';
import { Figures } from './support/figures.js';
import { closePlaces } from './support/places.js';
import { pathOf } from './support/server.js';

const PARTS = { seeds, kills, power, load, stalls };
/** The load lasts its minutes however much it gets done, so the seeds use them too. */
const STAGES = [['seeds', 'load'], ['kills'], ['power'], ['stalls']];
const AMOUNTS = {
  seeds: { default: 1000, describe: 'How many seeds of the fault simulation' },
  kills: { default: 200, describe: 'How many SIGKILLs' },
  cuts: { default: 40, describe: 'How many power cuts under a running server' },
  minutes: { default: 10, describe: 'How long the load lasts' },
  seed: { default: 1, describe: 'The first seed, in every part' },
  jobs: { default: availableParallelism(), describe: 'How many cores to use' },
};

const options = await yargs(process.argv.slice(2))
  .scriptName('make soak ARGS=')
  .usage('$0"[parts..] [options]"')
  .command('$0 [parts..]', '', (command) =>
    command.positional('parts', { choices: Object.keys(PARTS), default: Object.keys(PARTS) }),
  )
  .options({
    ...AMOUNTS,
    store: { choices: ['leveldb', 'postgresql', 'both'], describe: 'Both, where PostgreSQL is installed' },
    leak: { type: 'boolean', describe: 'Plant a leak: the load must fail' },
    unshared: { type: 'boolean', hidden: true },
  })
  .check((given) => {
    const bad = Object.keys(AMOUNTS).find((name) => !Number.isSafeInteger(given[name]) || given[name] < 1);
    if (bad) return `--${bad} takes a whole number from 1`;
    if (given.parts.includes('load') && given.minutes < 2)
      return 'a trend in memory takes --minutes 2 or more';
    if (process.platform !== 'linux') return 'the soak reads /proc, and so needs Linux';
    const lacksPostgres = given.store && given.store !== 'leveldb' && !postgresPrograms();
    return !lacksPostgres || "install PostgreSQL's server, or give --store leveldb";
  })
  .version(false)
  .strict()
  .parse();

process.chdir(pathOf(''));
const obstacle = options.parts.includes('power') && !options.unshared ? whyNoPowerCuts() : undefined;
if (options.parts.includes('power') && !options.unshared && !obstacle) {
  // Its mounts then end with it, however it ends. Ctrl-C reaches it through the process group.
  const again = ['--mount', process.execPath, ...process.argv.slice(1), '--unshared'];
  process.exit(spawnSync('unshare', again, { stdio: 'inherit' }).status ?? 1);
}

const { store = postgresPrograms() ? 'both' : 'leveldb' } = options;
const stores = store === 'both' ? ['leveldb', 'postgresql'] : [store];
const folder = mkdtempSync(join(tmpdir(), 'flow-tx-errors-soak-'));
const figures = new Figures();
const verdicts = options.store || postgresPrograms() ? [] : ['PostgreSQL: SKIPPED, as it is not installed'];

async function cleanUp() {
  await stopChildren();
  await closePlaces();
  unmountDisks();
  rmSync(folder, { recursive: true, force: true });
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => cleanUp().finally(() => process.exit(1)));

async function runPart(name) {
  if (name === 'power' && obstacle) {
    verdicts.push(`power: SKIPPED, as ${obstacle}`);
    const wasNamed = process.argv.includes('power');
    if (wasNamed) process.exitCode = 1;
    return;
  }
  const startedAt = performance.now();
  const verdict = await PARTS[name]({ options: { ...options, stores }, folder, figures }).then(
    () => 'passed',
    (error) => (console.error(error), (process.exitCode = 1), 'FAILED'),
  );
  verdicts.push(`${name}: ${verdict} after ${Math.round((performance.now() - startedAt) / 1000)} s`);
  console.error(verdicts.at(-1));
}

for (const stage of STAGES) {
  await Promise.all(stage.filter((name) => options.parts.includes(name)).map(runPart));
  await stopChildren();
}
await cleanUp();

const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`\n${machine}; Node ${process.versions.node}\n\n${figures}\n\n${verdicts.join('\n')}`);
