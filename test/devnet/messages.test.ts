import { describe, expect, it } from '@jest/globals';
import { labelledFailures, type LabelledFailure } from '../../src/devnet/index.js';
import { generateMessage } from '../../src/devnet/messages/catalogue.js';
import { callFrame, errorAt } from '../../src/devnet/messages/diagnostics.js';
import type { Site } from '../../src/devnet/messages/excerpt.js';
import { Random } from '../../src/devnet/random.js';

const PER_CAUSE = 20;
const failures = labelledFailures(PER_CAUSE);
const causes = [...new Set(failures.map(({ cause }) => cause))];

const failuresOf = (name: string): LabelledFailure[] => failures.filter(({ cause }) => cause === name);
const site = (line: number, source: string): Site => ({ location: '01.Demo', line, indent: '\t', source });

describe('the catalogue of simulated failures', () => {
  it('depends on the seed alone', () => {
    expect(labelledFailures(3, 7)).toEqual(labelledFailures(3, 7));
    expect(labelledFailures(3, 8)).not.toEqual(labelledFailures(3, 7));
  });

  it('gives each cause its own name, and one contract', () => {
    expect(failures).toHaveLength(causes.length * PER_CAUSE);
    expect(
      causes.filter((cause) => new Set(failuresOf(cause).map(({ contract }) => contract)).size > 1),
    ).toEqual([]);
  });

  it('varies every cause by more than the transaction id', () => {
    const variants = (cause: string): number =>
      new Set(failuresOf(cause).map(({ message, transactionId }) => message.replaceAll(transactionId, '')))
        .size;

    expect(causes.filter((cause) => variants(cause) < 5)).toEqual([]);
  });

  it('labels the codes and contracts that a text shows, unless it imitates them', () => {
    const distinct = (message: string, pattern: RegExp): string[] => [...new Set(message.match(pattern))];

    for (const { message, cause, errorCodes, contracts } of failures) {
      if (cause.startsWith('panic-imitating')) continue;
      expect(errorCodes).toEqual(distinct(message, /(?<=\[Error Code: )\d+/g).map(Number));
      expect(contracts).toEqual(distinct(message, /(?<=--> )[0-9a-f]{16}\.\w+/g).map((name) => `A.${name}`));
    }
  });

  it.each([
    ['panic-imitating-a-trace', [1101], 'A.c83a5d1f6e0b7942.FerryBridge'],
    ['deployment-does-not-check', [1101], 'A.64f0d8b3a92c5e17.MossGarden'],
    ['raffle-full-and-fee-not-deducted', [1101, 1109], 'A.d04f6b8a2c7e1593.KoiRaffle'],
    ['key-missing', [1202, 1006, 1009], null],
  ])('labels %s by its real first error', (cause, errorCodes, contract) => {
    expect(failuresOf(cause)[0]).toMatchObject({ errorCodes, contract });
  });

  it('draws common causes far more often than rare ones', () => {
    const random = new Random('weights');
    const messages = Array.from({ length: 5000 }, () => generateMessage(random, random.id()));
    const count = (text: string): number => messages.filter((message) => message.includes(text)).length;

    expect(count('memory usage exceeds')).toBeGreaterThan(0);
    expect(count('Cannot withdraw')).toBeGreaterThan(30 * count('memory usage exceeds'));
  });
});

describe('a simulated frame', () => {
  it('widens the gutter for its last line, and underlines from where that line ends', () => {
    expect(callFrame(site(9, 'let x = «f(\n)»')).text).toBe(
      '  --> 01.Demo:9:9\n   |\n 9 | \tlet x = f(\n10 | \t)\n   | \t^^^^^^^^^^^\n',
    );
  });

  it('cuts a line at 500 characters', () => {
    expect(callFrame(site(1, 'x'.repeat(600))).text).toContain(
      `1 | \t${'x'.repeat(499)}... \n  | \t${'^'.repeat(499)}\n`,
    );
  });

  it('points its arrow at a note that comes before the error', () => {
    const notes = [{ site: site(2, 'let «a»'), remark: 'first' }];

    expect(errorAt('twice', site(5, 'var «a»'), { notes }).text).toBe(
      'error: twice\n --> 01.Demo:2:5\n  |\n2 | \tlet a\n  | \t    - first\n ... \n  |\n5 | \tvar a\n  | \t    ^\n',
    );
  });
});
