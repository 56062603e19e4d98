export default {
  roots: ['test', 'integration'],
  testMatch: ['**/*.test.ts'],
  // These need an outside program, many processes or several networks, and only `make test-all` runs them.
  testPathIgnorePatterns: process.env.TEST_ALL ? [] : ['\\.e2e\\.test\\.ts$'],
  extensionsToTreatAsEsm: ['.ts'],
  moduleFileExtensions: ['ts', 'js', 'json', 'node'],
  // Inline source maps would triple the text that each file has to parse.
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' }, sourceMaps: true }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  globalSetup: './test/support/global-setup.js',
  globalTeardown: './test/support/global-teardown.js',
  testEnvironment: './test/support/environment.js',
  testEnvironmentOptions: { globalsCleanup: 'off' },
  setupFilesAfterEnv: ['./test/support/shared-libraries.js'],
  // Twice the patience of waitFor, whose error says what was awaited.
  testTimeout: 180_000,
  // Tests often wait for sockets and child processes, so two cores need more than two workers.
  maxWorkers: process.env.TEST_ALL ? 4 : 3,
  // Node never frees the modules of a finished test file. Garbage counts too, and a new worker takes seconds to warm up.
  workerIdleMemoryLimit: '800MB',
};
