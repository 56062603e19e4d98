import { expect, jest } from '@jest/globals';

/**
 * Jest would load these anew for each file, which takes longer than most files' tests. So a worker loads the real
 * ones once, outside the sandbox. They then have other built-ins than the tests, and no fake timers. That rules out
 * protobufjs, prom-client and p-retry, which compare what they are given with `Number`, `Promise` or `Error`.
 */
const LIBRARIES = [
  '@fastify/cors',
  '@fastify/static',
  '@fastify/swagger',
  '@fastify/swagger-ui',
  '@grpc/grpc-js',
  '@grpc/reflection',
  '@sinclair/typebox',
  '@sinclair/typebox/compiler',
  '@sinclair/typebox/value',
  'fast-json-stringify',
  'fastify',
  'grpc-health-check',
  'typescript',
  'undici',
  'ws',
  'yaml',
];

// End-to-end suites gain little, and one of them gives grpc-js fake timers.
if (!expect.getState().testPath.endsWith('.e2e.test.ts'))
  for (const name of LIBRARIES) jest.unstable_mockModule(name, () => globalThis.worker.import(name));
