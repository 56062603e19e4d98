import { CorruptionError } from '../../corruption.js';

/** Only the search index is damaged, so a rebuild mends it and no message is lost. */
export class SearchIndexDamage extends CorruptionError {}

export function blameSearchIndex(error: unknown): never {
  throw error instanceof CorruptionError ? new SearchIndexDamage(error.message, { cause: error }) : error;
}

/** Runs work that reads only the search index, so any damage that it meets is the index's. */
export function inSearchIndex<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    return blameSearchIndex(error);
  }
}
