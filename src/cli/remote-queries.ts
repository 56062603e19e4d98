import type { Queries } from '../schema/queries.js';
import { clientOf } from './http-client.js';

/** The read routes of a running server. */
export function remoteQueries(server: URL): Queries {
  const get = clientOf(server);
  return {
    block: (block) => get(`v1/blocks/${block}/transaction_errors`, 'errors'),
    entry: (block, transaction) =>
      get(`v1/blocks/${block}/transaction_errors/${transaction}`, 'error_message'),
    transaction: (transactionId, page) =>
      get(`v1/transaction_errors/${transactionId}${queryOf(page)}`, 'incomplete'),
    search: (args, signal) => get(`v1/transaction_errors${queryOf(args)}`, 'errors', { signal }),
    groups: (args, signal) => get(`v1/error_groups${queryOf(args)}`, 'groups', { signal }),
    counts: (args, signal) => get(`v1/error_counts${queryOf(args)}`, 'counts', { signal }),
    status: () => get('v1/status', 'ranges'),
  };
}

function queryOf(args: Record<string, string | number | undefined>): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(args)) if (value !== undefined) query.set(name, String(value));
  return `?${query.toString()}`;
}
