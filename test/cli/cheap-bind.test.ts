import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { expect, it } from '@jest/globals';
import { useCheapBind } from '../../src/cli/cheap-bind.js';
import { onCleanup } from '../support/cleanup.js';

it('binds a function to its context, receiver and arguments as Node does', () => {
  const { bind } = Object.getOwnPropertyDescriptors(AsyncResource.prototype);
  onCleanup(() => void Object.defineProperties(AsyncResource.prototype, { bind }));
  const storage = new AsyncLocalStorage();
  onCleanup(() => storage.disable());
  function report(...args) {
    return [storage.getStore(), this, ...args];
  }
  const calls = () =>
    storage
      .run('context', () =>
        [undefined, null, 'given'].map((self) => AsyncResource.bind(report, 'test', self)),
      )
      .map((bound) => bound.call('caller', 1, 2));
  const expected = ['caller', null, 'given'].map((self) => ['context', self, 1, 2]);
  expect(calls()).toEqual(expected);
  useCheapBind();
  expect(calls()).toEqual(expected);
  expect('asyncResource' in AsyncResource.bind(report)).toBe(false);
});
