import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

// None that fake timers replace.
const NAMES =
  'Array, ArrayBuffer, BigInt, Boolean, Buffer, Error, JSON, Map, Math, Number, Object, Promise, Reflect, Set, ' +
  'String, Symbol, Uint8Array, WeakMap, isNaN, parseInt';

/** In Jest's sandbox each use of a global is a call into C++. Constants of the same names take that cost away. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    runInContext(`const { ${NAMES} } = globalThis;`, this.getVmContext());
  }
}
