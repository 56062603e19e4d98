// Runs Jest's own test framework without Jest's sandbox. That loads src/ and every package anew for
// each file, and V8 then has to optimise them anew. Here a worker does both once.
import { createRequire, register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ModernFakeTimers } from '@jest/fake-timers';
import { ModuleMocker } from 'jest-mock';
import { formatStack } from './stack.js';

const require = createRequire(import.meta.url);
// The bundle that runs the tests goes first: only its handlers can tell which test caused a stray error.
require(require.resolve('jest-circus').replace(/index\.js$/, 'jestAdapterInit.js'));
const circus = require('jest-circus');
const runWithCircus = require('jest-circus/runner').default;

const MOCK_METHODS = 'fn spyOn replaceProperty isMockFunction clearAllMocks resetAllMocks restoreAllMocks';
const TIMER_METHODS =
  'useFakeTimers useRealTimers advanceTimersByTime advanceTimersByTimeAsync runOnlyPendingTimers ' +
  'getTimerCount setSystemTime';

const handlers = globalThis[Symbol.for('EVENT_HANDLERS')];
const lastingHandlers = handlers.length;

let files = 0;

/** What `@jest/globals` gives to the file that is running. */
export const current = {};

export default async function run(globalConfig, config, environment, runtime, testPath, sendMessage) {
  // Coverage needs Jest's transformer, and watching needs modules that are read again.
  if (globalConfig.collectCoverage || globalConfig.watch || globalConfig.watchAll)
    return runWithCircus(globalConfig, config, environment, runtime, testPath, sendMessage);

  if (files++ === 0) {
    process.setSourceMapsEnabled(true);
    register('./loader.js', import.meta.url);
  }
  // Jest has just set both for its sandbox. grpc-js takes a stack for every call, so depth costs time.
  Error.prepareStackTrace = formatStack;
  Error.stackTraceLimit = 20;
  resetCircus();

  const mocks = new ModuleMocker(globalThis);
  const timers = new ModernFakeTimers({ config, global: globalThis });
  const jest = { ...methodsOf(mocks, MOCK_METHODS), ...methodsOf(timers, TIMER_METHODS) };
  const nodeRuntime = {
    requireModule: require,
    requireInternalModule: require,
    setGlobalsForRuntime: (globals) => Object.assign(current, globals, { jest }),
    unstable_shouldLoadAsEsm: () => true,
    unstable_importModule: (path) => import(`${pathToFileURL(path)}?file=${files}`),
    enterTestCode() {},
    leaveTestCode() {},
  };
  const { console } = globalThis;
  globalThis.console = environment.global.console;
  try {
    return await runWithCircus(globalConfig, config, environment, nodeRuntime, testPath, sendMessage);
  } finally {
    mocks.restoreAllMocks();
    timers.useRealTimers();
    globalThis.console = console;
  }
}

/** Circus expects its state to go with the sandbox. Each of its bundles keeps it under a symbol of its own. */
function resetCircus() {
  handlers.length = lastingHandlers;
  circus.resetState();
  for (const key of Object.getOwnPropertySymbols(globalThis))
    if (key.description === 'JEST_STATE_SYMBOL') globalThis[key] = circus.getState();
}

const methodsOf = (object, names) =>
  Object.fromEntries(names.split(' ').map((name) => [name, object[name].bind(object)]));
