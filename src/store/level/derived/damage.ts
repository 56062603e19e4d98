import { Damage } from '../../damage.js';

/** Only derived keys are wrong. No message is affected. */
export class SearchIndexDamage extends Damage {}

export function blameSearchIndex(error: unknown): never {
  throw error instanceof Damage ? new SearchIndexDamage(error.message, { cause: error }) : error;
}

/** Runs work that reads no stored entry. */
export function inSearchIndex<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    return blameSearchIndex(error);
  }
}
