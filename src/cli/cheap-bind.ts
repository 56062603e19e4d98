import { AsyncResource } from 'node:async_hooks';

type AnyFunction = (...args: unknown[]) => unknown;

/**
 * Leaves the deprecated `asyncResource` property (DEP0172) out of the functions that an `AsyncResource` binds.
 * node:http2 binds one for each call. Defining the property is slow, and keeps the whole call in memory until the next
 * full collection. Only the command does this, because a library must not change its host's Node.
 */
export function useCheapBind(): void {
  function bind(this: AsyncResource, action: AnyFunction, thisArg?: unknown): AnyFunction {
    const run = this.runInAsyncScope.bind(this, action);
    return function (this: unknown, ...args) {
      return run(thisArg === undefined ? this : thisArg, ...args);
    };
  }
  Object.assign(AsyncResource.prototype, { bind });
}
