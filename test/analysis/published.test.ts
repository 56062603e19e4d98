import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from '@jest/globals';
import { analyse } from '../../src/analysis/index.js';
import { pairwise } from './pairwise.js';

/** Texts that Flow's own software printed. They are not part of this project, and may be absent. */
const PUBLISHED_MESSAGES = fileURLToPath(
  new URL('../../../shared/data/real-messages.jsonl', import.meta.url),
);

/** `contract` and `cause` are model-labelled. */
interface Row {
  readonly message: string;
  readonly code: number | null;
  readonly contract: string | null;
  readonly cause: string;
}

function readRows(): Row[] {
  const lines = readFileSync(PUBLISHED_MESSAGES, 'utf8').trim().split('\n');
  return lines.map((line) => JSON.parse(line) as Row);
}

const describeIfPresent = existsSync(PUBLISHED_MESSAGES) ? describe : describe.skip;

describeIfPresent('published messages (skipped without ../shared/data/real-messages.jsonl)', () => {
  it('give the labelled code and contract', () => {
    for (const { message, code, contract } of readRows()) {
      expect({ message, ...analyse(message) }).toMatchObject({ message, errorCode: code, contract });
    }
  });

  it('share a group only with their own cause, and for three pairs in five', () => {
    const items = readRows().map(({ message, cause }) => [cause, analyse(message).groupId] as const);
    expect(pairwise(items)).toEqual({ precision: 1, recall: 0.6 });
  });

  it('share a group whenever cause, code and contract agree', () => {
    const items = readRows().map(
      ({ message, cause, code, contract }) =>
        [`${cause} ${code} ${contract}`, analyse(message).groupId] as const,
    );
    expect(pairwise(items).recall).toBe(1);
  });
});
