import pLimit from 'p-limit';
import type { ExportSource } from '../../archive/state.js';
import { TxErrorsError } from '../../base/errors.js';

const PAGES = { atOnce: 2, waiting: 32 };

/** Anyone may ask a service for the pages of an export, so only a few are built at once. */
export function limitedExportSource(open: () => Promise<ExportSource>): ExportSource {
  const limit = pLimit(PAGES.atOnce);
  const read = async <T>(use: (source: ExportSource) => Promise<T>): Promise<T> => {
    if (limit.pendingCount >= PAGES.waiting)
      throw new TxErrorsError('rate_limited', 'too many exports are under way; ask again');
    return limit(() => open().then(use));
  };
  return {
    pages: (range) => read((source) => source.pages(range)),
    state: (since, from) => read((source) => source.state(since, from)),
  };
}
