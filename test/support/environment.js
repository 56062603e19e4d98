import { setFlagsFromString } from 'node:v8';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// None that fake timers replace.
const NAMES =
  'Array, ArrayBuffer, BigInt, Boolean, Buffer, Error, JSON, Map, Math, Number, Object, Promise, Reflect, Set, ' +
  'String, Symbol, Uint8Array, WeakMap, isNaN, parseInt';

// Each file gets its own copy of src/, so only the hottest code earns back its optimising. Later versions lack the flag.
if (process.version.startsWith('v20.')) setFlagsFromString('--ticks-before-optimization=40');

/** Tests see this as the global `worker`. It outlives their file. */
const worker = { import: (name) => import(name) };

/** Jest's Node environment, without the costs that the sandbox adds to every statement. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    // In the sandbox each use of a global is a call into C++. Constants of the same names take that cost away.
    runInContext(`const { ${NAMES} } = globalThis;`, this.getVmContext());
    this.global.worker = worker;
  }
}
