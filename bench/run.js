// The figures of docs/performance.md.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import yargs from 'yargs';
import { freePort, postgresPrograms, startPostgres } from '../test/support/postgres-server.js';
import { bytes } from './parts/bytes.js';
import { calls, filling } from './parts/filling.js';
import { gateway } from './parts/gateway.js';
import { latency } from './parts/latency.js';
import { lookups } from './parts/lookups.js';
import { scale } from './parts/scale.js';
import { sizing } from './parts/sizing.js';
import { streams } from './parts/streams.js';
import { stopChildren } from './support/child.js';
import { productNodeFlags } from './support/programs.js';
import { Report } from './support/report.js';
import { Scene } from './support/scene.js';
import { levelBackend, postgresBackend } from './support/stores.js';
import { HAS_PUBLISHED_TEXTS, Workload } from './support/workload.js';

const USUAL_PARTS = { filling, calls, bytes, lookups, latency, gateway, streams, scale };
const PARTS = { ...USUAL_PARTS, sizing };

/** Counts of blocks, and of rounds: `longRounds` are whole commands, and the others bursts. */
const SIZES = {
  quick: {
    backfill: 30_000,
    stored: 300_000,
    unstored: 100_000,
    large: 500_000,
    longRounds: 1,
    rounds: 3,
    burstSeconds: 1,
  },
  full: {
    backfill: 100_000,
    stored: 1_000_000,
    unstored: 200_000,
    large: 10_000_000,
    longRounds: 3,
    rounds: 7,
    burstSeconds: 2,
  },
};

const options = await yargs(process.argv.slice(2))
  .scriptName('make bench ARGS=')
  .usage('$0"[parts..] [options]"')
  .command('$0 [parts..]', '', (command) =>
    command.positional('parts', { choices: Object.keys(PARTS), default: Object.keys(USUAL_PARTS) }),
  )
  .options({
    size: { choices: Object.keys(SIZES), default: 'quick' },
    store: {
      choices: ['leveldb', 'postgresql', 'both'],
      describe: 'LevelDB when quick, and both at full size',
    },
    texts: { choices: ['published', 'simulated'], default: HAS_PUBLISHED_TEXTS ? 'published' : 'simulated' },
    profile: { type: 'string', describe: "A folder for CPU profiles of the product's processes" },
    folder: { type: 'string', describe: 'Work here, and keep the blocks and their archive for the next run' },
  })
  .check(({ store, size, texts }) => {
    if (texts === 'published' && !HAS_PUBLISHED_TEXTS)
      return 'no sample of published texts lies beside the checkout';
    if (process.platform !== 'linux') return 'the benchmarks read /proc, and so need Linux';
    const needsPostgres = store ? store !== 'leveldb' : size === 'full';
    return (
      !needsPostgres || Boolean(postgresPrograms()) || "install PostgreSQL's server, or give --store leveldb"
    );
  })
  .version(false)
  .strict()
  .parse();

const { size, texts, store = size === 'full' ? 'both' : 'leveldb' } = options;
const folder = options.folder
  ? resolve(options.folder, `${size}-${texts}`)
  : mkdtempSync(join(tmpdir(), 'flow-tx-errors-bench-'));
mkdirSync(folder, { recursive: true });
if (options.profile) productNodeFlags.push('--cpu-prof', `--cpu-prof-dir=${options.profile}`);
const settings = { shared_buffers: '1GB', max_wal_size: '4GB' };
const postgres = store === 'leveldb' ? undefined : await startPostgres(await freePort(), { settings });
const backends = [
  ...(store === 'postgresql' ? [] : [levelBackend(folder)]),
  ...(postgres ? [postgresBackend(postgres)] : []),
];
const scene = new Scene({
  folder,
  size: SIZES[size],
  workload: new Workload({ texts }),
  report: new Report(),
});

async function cleanUp() {
  await stopChildren();
  await postgres?.remove();
  if (!options.folder) rmSync(folder, { recursive: true, force: true });
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => cleanUp().finally(() => process.exit(1)));

try {
  const versions = [`Node ${process.versions.node}`];
  if (postgres)
    versions.push(`PostgreSQL ${(await postgres.query('show server_version'))[0].server_version}`);
  for (const name of options.parts) {
    await PARTS[name](scene, backends);
    await stopChildren();
  }
  const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  console.log(`\n${size} size, ${texts} texts; ${machine}; ${versions.join('; ')}\n\n${scene.report}`);
} finally {
  await cleanUp();
}
