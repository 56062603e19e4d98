import { expect, it, jest } from '@jest/globals';
import { RateLimitQueue } from '../../src/client/rate-limit-queue.js';

/** A server that admits `perSecond` reads in each second. */
function queueTo(perSecond) {
  jest.useFakeTimers();
  const queue = new RateLimitQueue(15_000);
  const server = { admitted: [], refusals: 0 };
  const send = async (name, signal = new AbortController().signal, timeoutMs = 120_000) => {
    const ask = async () => {
      signal.throwIfAborted();
      const isAdmitted = server.admitted.length < perSecond * (1 + Math.floor(performance.now() / 1000));
      if (isAdmitted) server.admitted.push(name);
      else server.refusals++;
      return { response: { status: isAdmitted ? 200 : 429, headers: new Headers({ 'retry-after': '1' }) } };
    };
    return (await queue.send(ask, timeoutMs, signal)).response.status;
  };
  return { server, send };
}

it('gets many reads through a low limit in order, with few refusals, for longer than it would wait for one', async () => {
  const { server, send } = queueTo(2);
  const names = Array.from({ length: 60 }, (_, name) => name);
  const early = names.slice(0, 50).map((name) => send(name));
  await jest.advanceTimersByTimeAsync(1500);
  const late = names.slice(50).map((name) => send(name));
  await jest.advanceTimersByTimeAsync(30_000);
  expect(new Set(await Promise.all([...early, ...late]))).toEqual(new Set([200]));
  expect(server.admitted).toEqual(names);
  expect(server.refusals).toBeLessThan(48 + 30);
});

it('gives all their refusal when none gets through, and lets one leave before', async () => {
  const { send } = queueTo(0);
  const leaving = new AbortController();
  const staying = Promise.all([send('a'), send('b')]);
  const left = send('c', leaving.signal);
  expect(await send('short of time', undefined, 1000)).toBe(429);
  leaving.abort(new Error('left'));
  await expect(left).rejects.toThrow('left');
  await jest.advanceTimersByTimeAsync(15_000);
  expect(await staying).toEqual([429, 429]);
});
