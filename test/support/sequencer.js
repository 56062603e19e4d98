import TestSequencer from '@jest/test-sequencer';

// Small files that run long, because their cases live elsewhere or they wait for processes.
const SLOW_FOR_THEIR_SIZE = [
  'integration/cluster.test.ts',
  'test/store/postgres-properties.test.ts',
  'integration/postgres.test.ts',
  'integration/page.test.ts',
  'integration/client.test.ts',
  'integration/demo.test.ts',
  'test/store/level.test.ts',
  'test/store/postgres-contract.test.ts',
  'integration/archive.test.ts',
  'integration/deploy.test.ts',
  'integration/frozen.test.ts',
  'integration/interface.test.ts',
  'integration/limits.test.ts',
  'integration/simulation.test.ts',
  'integration/tiers.test.ts',
];

const isSlow = ({ path }) => SLOW_FOR_THEIR_SIZE.some((name) => path.endsWith(name));

/** With no earlier run to go by, Jest starts small files last, and a slow one would then run alone. */
export default class Sequencer extends TestSequencer {
  async sort(tests) {
    const sorted = await super.sort(tests);
    return [...sorted.filter(isSlow), ...sorted.filter((test) => !isSlow(test))];
  }
}
