import { describe, expect, it } from '@jest/globals';
import { analyse } from '../../src/analysis/index.js';
import { labelledFailures } from '../../src/devnet/index.js';
import { pairwise } from './pairwise.js';

describe("the simulator's labelled failures", () => {
  const failures = labelledFailures(8, 1);

  it('give the codes and contracts that they were built from', () => {
    for (const { message, errorCodes, contract, contracts } of failures)
      expect({ message, ...analyse(message) }).toMatchObject({ message, errorCodes, contract, contracts });
  });

  it('are grouped with a pairwise precision and recall of at least 0.95', () => {
    const { precision, recall } = pairwise(
      failures.map(({ message, cause }) => [cause, analyse(message).groupId]),
    );
    expect(precision).toBeGreaterThanOrEqual(0.95);
    expect(recall).toBeGreaterThanOrEqual(0.95);
  });
});
