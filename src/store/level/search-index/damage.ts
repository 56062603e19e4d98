import { CorruptionError } from '../../corruption.js';

/** Only derived keys are wrong. No message is affected. */
export class SearchIndexDamage extends CorruptionError {}

export function blameSearchIndex(error: unknown): never {
  throw error instanceof CorruptionError ? new SearchIndexDamage(error.message, { cause: error }) : error;
}

/** Runs work that reads no stored entry. */
export function inSearchIndex<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    return blameSearchIndex(error);
  }
}
