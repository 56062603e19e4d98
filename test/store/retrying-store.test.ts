import { expect, it } from '@jest/globals';
import { DatabaseUnavailableError } from '../../src/store/cluster-store.js';
import { retryingStore } from '../../src/store/retrying-store.js';

/** Its calls fail or answer as `answers` says, in order. */
function retryingWith(answers, { signal = new AbortController().signal, limitMs = Infinity } = {}) {
  const chain = async () => {
    const answer = answers.shift() ?? new DatabaseUnavailableError('still away');
    if (answer instanceof Error) throw answer;
    return answer;
  };
  return retryingStore({ cluster: {}, chain }, { signal, limitMs });
}

it('counts its limit for each outage afresh, and gives up on one that outlasts it', async () => {
  const away = new DatabaseUnavailableError('away');
  const store = retryingWith([away, 'a', away, 'b', away, 'c'], { limitMs: 90 });
  expect([await store.chain(), await store.chain(), await store.chain()]).toEqual(['a', 'b', 'c']);
  await expect(store.chain()).rejects.toThrow('still away');
});

it('repeats no other failure, and at shutdown tries once', async () => {
  await expect(retryingWith([new Error('damage'), 'a']).chain()).rejects.toThrow('damage');
  const stopped = retryingWith(['a', new DatabaseUnavailableError('away'), 'b'], {
    signal: AbortSignal.abort(),
  });
  expect(await stopped.chain()).toBe('a');
  await expect(stopped.chain()).rejects.toThrow('away');
});
