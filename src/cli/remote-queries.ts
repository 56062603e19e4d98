import type { Queries } from '../schema/queries.js';
import { clientOf } from './http-client.js';

/** The read routes of a running server. */
export function remoteQueries(server: URL): Queries {
  const get = clientOf(server);
  return {
    block: (block) => get(`v1/blocks/${block}/transaction_errors`, 'errors'),
    entry: (block, transaction) =>
      get(`v1/blocks/${block}/transaction_errors/${transaction}`, 'error_message'),
    transaction(transactionId, { limit, cursor }) {
      const query = new URLSearchParams({
        ...(limit && { limit: String(limit) }),
        ...(cursor && { cursor }),
      });
      return get(`v1/transaction_errors/${transactionId}?${query.toString()}`, 'incomplete');
    },
    status: () => get('v1/status', 'ranges'),
  };
}
