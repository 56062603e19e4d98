import { describe, expect, it } from '@jest/globals';
import { analyse } from '../../src/analysis/index.js';
import { repetitions } from '../support/programs.js';
import { current, error, executeBullet, FEE_BULLET, frame, idOf, INNOCENT, VAULT, wrapper } from './texts.js';

const SIZE = repetitions(10_000_000);
const flood = (unit: string): string => unit.repeat(Math.ceil(SIZE / unit.length));
const inVault = { errorCode: 1101, contract: idOf(VAULT) };

describe(`${SIZE / 1e6} MB of hostile text`, () => {
  it.each([
    ' ',
    '\n',
    '9',
    'a',
    '"',
    " '",
    '🌰',
    '[Error Code: 1',
    '\n\t* [Error Code: 7] ',
    frame(INNOCENT),
  ])('is passed over as panic text made of %j', (unit) => {
    const text = wrapper(1101, executeBullet(error(`panic: ${flood(unit)}`)), FEE_BULLET);
    expect(analyse(text)).toMatchObject({ ...inVault, errorCodes: [1101, 1109] });
  });

  it.each([' ', '9', '\\', '"', '| ', ':1', '-', 'Execution failed:', 'error: ', '2 errors occurred:'])(
    'has no code or contract when it is only %j',
    (unit) => {
      for (const text of [flood(unit), `x --> y | 1 | ${flood(unit)}`, `x\n--> ${flood(unit)}\nx`]) {
        expect(analyse(text)).toMatchObject({ errorCodes: [], contracts: [] });
      }
    },
  );

  it('is cut short as a source line', () => {
    const { frames, ...fields } = analyse(current(error('overflow', frame(VAULT, flood('"\\')))));
    expect(fields).toMatchObject(inVault);
    expect(frames[0]?.source).toHaveLength(600);
  });

  it.each([
    ['with', '\n'],
    ['without', ' '],
  ])('is read in full as a deep trace %s line breaks', (_, lineBreak) => {
    const callers = flood(frame(INNOCENT));
    const { frames, ...fields } = analyse(current(callers, error('overflow')).replaceAll('\n', lineBreak));
    expect(fields).toMatchObject({ ...inVault, contracts: [INNOCENT, VAULT].map(idOf) });
    expect([frames.length, frames.at(-1)?.failing]).toEqual([5001, true]);
  });

  it('is read in full as bullets, each with a code of its own', () => {
    const bullets = Array.from({ length: 400_000 }, (_, code) => `\n\t* [Error Code: ${code}] no`);
    const { errorCodes } = analyse(`${bullets.length} errors occurred:${bullets.join('')}`);
    expect(errorCodes.length).toBe(bullets.length);
  });
});

it('lists 200 contracts of a trace that has more, and the one that failed', () => {
  const callers = Array.from({ length: 300 }, (_, number) => frame(`${VAULT}${number}`)).join('');
  const { contract, contracts } = analyse(current(callers, error('overflow')));
  expect([contracts.length, contracts.at(-1), contract]).toEqual([201, idOf(VAULT), idOf(VAULT)]);
});
