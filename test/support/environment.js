import asyncHooks from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// None that fake timers replace.
const NAMES =
  'Array, ArrayBuffer, BigInt, Boolean, Buffer, Error, JSON, Map, Math, Number, Object, Promise, Reflect, Set, ' +
  'String, Symbol, Uint8Array, WeakMap, isNaN, parseInt';

const IS_NODE_20 = process.version.startsWith('v20.');

// Each file gets its own copy of src/, so only the hottest code earns back its optimising. Later versions lack the flag.
if (IS_NODE_20) setFlagsFromString('--ticks-before-optimization=40');

const { AsyncLocalStorage } = asyncHooks;

/**
 * Jest keeps the running test in an AsyncLocalStorage, a new one for each file. In Node 20, each of those slows
 * every promise for as long as the worker lives. A file's tests run one at a time, so a variable does the same job.
 */
class RunningTest {
  #store;

  getStore() {
    return this.#store;
  }

  async run(store, action) {
    const outer = this.#store;
    this.#store = store;
    try {
      return await action();
    } finally {
      this.#store = outer;
    }
  }
}

/** Tests see this as the global `worker`. It outlives their file. */
const worker = { import: (name) => import(name) };

/** Jest's Node environment, without the costs that the sandbox adds to every statement. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    // In the sandbox each use of a global is a call into C++. Constants of the same names take that cost away.
    runInContext(`const { ${NAMES} } = globalThis;`, this.getVmContext());
    this.global.worker = worker;
    if (IS_NODE_20) asyncHooks.AsyncLocalStorage = RunningTest;
  }

  handleTestEvent({ name }) {
    // Jest has loaded its runner by now, and no test file yet.
    if (IS_NODE_20 && name === 'setup') asyncHooks.AsyncLocalStorage = AsyncLocalStorage;
  }
}
