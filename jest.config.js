export default {
  roots: ['test', 'integration'],
  testMatch: ['**/*.test.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  globalSetup: './test/support/global-setup.js',
  globalTeardown: './test/support/global-teardown.js',
  testEnvironment: './test/support/environment.js',
  testRunner: './test/support/runner/index.js',
  testSequencer: './test/support/sequencer.js',
  // Twice the patience of waitFor, whose error says what was awaited.
  testTimeout: 180_000,
  // Tests often wait for sockets and child processes, so two cores need more than two workers.
  maxWorkers: 5,
};
