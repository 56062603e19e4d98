import type { StreamFilter } from '../../client/index.js';
import { FILTER_NAMES, type Filters } from '../state/route.js';

const MEANINGS: Record<keyof Filters, Omit<StreamFilter<'errors'>, 'value'>> = {
  group_id: { field: 'group_id' },
  contract: { field: 'contracts' },
  account: { field: 'account' },
  error_code: { field: 'error_code' },
  q: { field: 'error_message', operator: 'contains', ignore_case: true },
};

/** They match what a search with the same filters finds. */
export function streamFiltersOf(filters: Filters): StreamFilter<'errors'>[] {
  return FILTER_NAMES.flatMap((name) => {
    const value = filters[name];
    return value === undefined ? [] : [{ ...MEANINGS[name], value }];
  });
}
