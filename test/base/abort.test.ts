import { getEventListeners } from 'node:events';
import { expect, it } from '@jest/globals';
import { whenAborted } from '../../src/base/abort.js';

it('runs each action that was not withdrawn, through one listener', () => {
  const controller = new AbortController();
  const ran = [];
  const withdrawals = [0, 1, 2].map((number) => whenAborted(controller.signal, () => ran.push(number)));
  whenAborted(new AbortController().signal, () => ran.push('of another signal'));
  withdrawals[1]();
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort();
  expect(ran).toEqual([0, 2]);
});

it('lets an action withdraw itself and a later one', () => {
  const controller = new AbortController();
  const ran = [];
  const withdrawals = [0, 1, 2].map((number) =>
    whenAborted(controller.signal, () => {
      ran.push(number);
      for (const withdraw of withdrawals.slice(0, 2)) withdraw();
    }),
  );
  controller.abort();
  expect(ran).toEqual([0, 2]);
});
