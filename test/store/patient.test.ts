import { expect, it } from '@jest/globals';
import { patientStore } from '../../src/store/patient.js';
import { StoreAway } from '../../src/store/sharing.js';

/** Its calls fail or answer as `answers` says, in order. */
function patientWith(answers, { signal = new AbortController().signal, limitMs = Infinity } = {}) {
  const chain = async () => {
    const answer = answers.shift() ?? new StoreAway('still away');
    if (answer instanceof Error) throw answer;
    return answer;
  };
  return patientStore({ sharing: {}, chain }, { signal, limitMs });
}

it('counts its limit for each outage afresh, and gives up on one that outlasts it', async () => {
  const away = new StoreAway('away');
  const store = patientWith([away, 'a', away, 'b', away, 'c'], { limitMs: 90 });
  expect([await store.chain(), await store.chain(), await store.chain()]).toEqual(['a', 'b', 'c']);
  await expect(store.chain()).rejects.toThrow('still away');
});

it('repeats no other failure, and at shutdown tries once', async () => {
  await expect(patientWith([new Error('damage'), 'a']).chain()).rejects.toThrow('damage');
  const stopped = patientWith(['a', new StoreAway('away'), 'b'], { signal: AbortSignal.abort() });
  expect(await stopped.chain()).toBe('a');
  await expect(stopped.chain()).rejects.toThrow('away');
});
