import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from '../../bench/support/child.js';
import { postgresPrograms } from '../../test/support/postgres-server.js';
import { pathOf } from '../support/server.js';
import { inLanes } from '../support/waiting.js';

const MOST_SEEDS_PER_PROCESS = 50;
/** In so many seeds in a row, every kind of fault fires. The rarest come about once in 70. */
const SEEDS_FOR_EVERY_KIND = 1000;

export async function seeds({ options, folder, figures }) {
  const fired = new Set();
  const kinds = new Set();
  const simulate = async (from, to) => {
    const report = join(folder, `seeds-${from}.json`);
    const settings = ['TEST_ALL=1', `SIMULATION_SEEDS=${from}-${to}`, `SIMULATION_REPORT=${report}`];
    // Jest's own command, and not npm's, so that a signal reaches it.
    const [, ...jest] = JSON.parse(readFileSync(pathOf('package.json'))).scripts.test.split(' ');
    const suite = ['-i', 'integration/simulation.e2e.test.ts'];
    const child = new Child('env', [...settings, process.execPath, ...jest, ...suite]);
    child.process.stdout.resume();
    await child.succeeded();
    const { seeds, steps, checks, faults } = JSON.parse(readFileSync(report));
    // Without PostgreSQL its seeds are skipped, as the verdict says.
    if (postgresPrograms()) assert.equal(seeds, to - from + 1, `not all of the seeds ${from}-${to} have run`);
    for (const [what, count] of Object.entries({ seeds, steps, checks })) figures.count('seeds', what, count);
    for (const [kind, count] of Object.entries(faults)) {
      figures.count('seeds', `faults: ${kind}`, count);
      if (postgresPrograms() || !kind.startsWith('PostgreSQL')) kinds.add(kind);
      if (count > 0) fired.add(kind);
    }
    console.error(`seeds: ${from}-${to} passed`);
  };
  // The other seeds go on, so that one run shows every failure.
  let failures = 0;
  const noteFailure = (error) => (console.error(error.message), failures++);
  // A lane often waits, so there is one more than there are cores.
  const lanes = options.jobs + 1;
  const last = options.seed + options.seeds - 1;
  const size = Math.min(MOST_SEEDS_PER_PROCESS, Math.ceil(options.seeds / lanes));
  const jobs = [];
  for (let from = options.seed; from <= last; from += size)
    jobs.push(() => simulate(from, Math.min(last, from + size - 1)).catch(noteFailure));
  await inLanes(lanes, jobs);
  assert.equal(failures, 0, 'some seeds have failed, as printed above');
  const unmet = [...kinds].filter((kind) => !fired.has(kind));
  assert(options.seeds < SEEDS_FOR_EVERY_KIND || unmet.length === 0, `never fired: ${unmet.join('; ')}`);
}
