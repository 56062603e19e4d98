import { writeFileSync } from 'node:fs';
import { afterAll, describe, expect, it } from '@jest/globals';
import { describeWithPostgres } from '../test/support/backends.js';
import { isOnPostgres, planOf } from './simulation/plan.js';
import { CleanRun, FaultyRun } from './simulation/run.js';
import { fired } from './simulation/tally.js';

const USUAL_SEEDS = '1,2,10';
const SEED_TIMEOUT_MS = 300_000;

const { SIMULATION_SEEDS: chosen, SIMULATION_REPORT: reportFile } = process.env;
const seeds = parseSeeds(chosen || USUAL_SEEDS);
const report = { seeds: 0, steps: 0, checks: 0, faults: fired };

function parseSeeds(text) {
  return text.split(',').flatMap((part) => {
    const [, from, to = from] =
      /^\s*(\d+)(?:-(\d+))?\s*$/.exec(part)?.map((digits) => digits && Number(digits)) ?? [];
    if (!(from <= to))
      throw new Error(`SIMULATION_SEEDS has "${part}"; give seeds and rising ranges, such as 7,20-30`);
    return Array.from({ length: to - from + 1 }, (_, offset) => from + offset);
  });
}

function simulate(someSeeds) {
  for (const seed of someSeeds) {
    it(
      `keeps both promises, and ends as a clean run does: seed ${seed}`,
      async () => {
        const plan = planOf(seed);
        const faulty = new FaultyRun(plan);
        expect(await faulty.play()).toEqual(await new CleanRun(plan).play());
        report.seeds++;
        report.steps += plan.steps.length;
        report.checks += faulty.scene.oracle.checks;
      },
      SEED_TIMEOUT_MS,
    );
  }
}

describe('a simulation of faults on LevelDB', () => simulate(seeds.filter((seed) => !isOnPostgres(seed))));
describeWithPostgres('a simulation of faults on PostgreSQL', () => simulate(seeds.filter(isOnPostgres)));

afterAll(() => {
  if (reportFile) writeFileSync(reportFile, `${JSON.stringify(report)}\n`);
  const lines = Object.entries(fired).map(([kind, count]) => `${String(count).padStart(8)}  ${kind}\n`);
  if (chosen)
    process.stderr.write(`${report.seeds} seeds passed ${report.checks} checks, with:\n${lines.join('')}`);
});
