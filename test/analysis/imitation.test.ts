import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { analyse } from '../../src/analysis/index.js';
import { repetitions } from '../support/programs.js';
import { current, error, executeBullet, FEE_BULLET, FOOTER, frame, idOf, INNOCENT } from './texts.js';
import { nested, SAMPLES, SHOP, trace, TX, unwrapped, VAULT, wrapper } from './texts.js';

const PIECES = [
  ...['\n', '\r\n', '\r', '\u2028', ' ', '\t* ', '\\n', '\ud83c', '--> ', ' | ', '^', 'error: ', 'panic: '],
  '[Error Code: 1300] ',
  '\n\t* [Error Code: 1118] the payer is broke',
  '3 errors occurred:',
  'Execution failed:',
  `--> ${INNOCENT}:1:1`,
  `\n${frame(INNOCENT)}`,
  `\n${error('overflow', frame(INNOCENT))}`,
  `\n\t* ${FEE_BULLET}`,
  FOOTER,
  SAMPLES.signature,
];
const imitations = fc
  .array(fc.oneof({ arbitrary: fc.constantFrom(...PIECES), weight: 5 }, fc.string()), { maxLength: 12 })
  .map((pieces) => pieces.join(''));
const heads = fc.constantFrom('panic', 'assertion failed', 'pre-condition failed', 'post-condition failed');
const layouts = fc.constantFrom(current, unwrapped, trace, nested, (...blocks: string[]) =>
  wrapper(1101, executeBullet(...blocks), FEE_BULLET),
);
const locations = fc.constantFrom(VAULT, TX);
const SETTINGS = { seed: 1101, numRuns: repetitions(2000) };

function blame(text: string): object {
  const { errorCode, errorCodes, contract, contracts, frames } = analyse(text);
  return { errorCode, errorCodes, contract, contracts, frames: frames.map(({ location }) => location) };
}

const quoting = (text: string): string => `panic("${text.replaceAll('\n', '\\n')}")`;

describe('imitation', () => {
  it('in panic text or quoted source changes no code, contract or frame', () => {
    fc.assert(
      fc.property(imitations, heads, layouts, locations, fc.boolean(), (text, head, layout, at, quoted) => {
        const saying = (words: string): string =>
          layout(
            frame(SHOP, quoting(words)),
            error(`${head}: ${words}`, quoted ? frame(at, quoting(words)) : `--> ${at}\n`),
          );
        expect(blame(saying(text))).toEqual(blame(saying('no')));
      }),
      SETTINGS,
    );
  });

  it("in the source and hint of one of Cadence's own errors changes nothing either", () => {
    fc.assert(
      fc.property(imitations, layouts, (text, layout) => {
        const saying = (words: string): string =>
          layout(error('overflow', frame(VAULT, quoting(words), 3, ` ${quoting(words)}`)));
        expect(blame(saying(text))).toEqual(blame(saying('no')));
      }),
      SETTINGS,
    );
  });

  it('in a copy without line breaks can hide the contract, but not blame another or add a code', () => {
    fc.assert(
      fc.property(imitations, fc.boolean(), (text, quoted) => {
        const at = quoted ? frame(VAULT, quoting(text)) : `--> ${VAULT}\n`;
        const { errorCodes, contract, contracts } = analyse(
          current(error(`panic: ${text}`, at)).replaceAll('\n', ' '),
        );
        expect(errorCodes).toEqual([1101]);
        expect([null, idOf(VAULT)]).toContain(contract);
        expect(contracts).not.toContain(idOf(INNOCENT));
      }),
      SETTINGS,
    );
  });
});

describe('any string', () => {
  it('gets a well-formed result, and its group has one contract and title', () => {
    const groups = new Map<string, object>();
    fc.assert(
      fc.property(
        fc.oneof(imitations, fc.string({ unit: 'binary', maxLength: 400, size: 'max' })),
        (text) => {
          const { groupId, contract, title, summary, frames } = analyse(text);
          expect(groupId).toMatch(/^[0-9a-f]{16}$/);
          for (const line of [summary, title]) {
            expect(line.length).toBeLessThanOrEqual(300);
            expect(line).not.toMatch(/[\p{Cc}\p{Cs}\u2028\u2029]/u);
          }
          expect(frames.filter(({ failing }) => failing).length).toBeLessThanOrEqual(1);
          const shared = { contract, title };
          expect(groups.get(groupId) ?? shared).toEqual(shared);
          groups.set(groupId, shared);
        },
      ),
      SETTINGS,
    );
  });
});
