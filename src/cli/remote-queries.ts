import { isErrorCode, messageOf, TxErrorsError } from '../base/errors.js';
import { field, isObject } from '../base/json.js';
import { oneLine } from '../base/text.js';
import type { Queries } from '../schema/queries.js';

/** Longer than a server may take: it waits out a rate limit, and then for its Access node. */
const TIMEOUT_MS = 120_000;

/** The read routes of a running server. Its errors come back with their own codes. */
export function remoteQueries(server: URL): Queries {
  const base = new URL(server.pathname.replace(/\/*$/, '/'), server.origin);
  const remedy = 'check that --server is the REST address of a running flow-tx-errors';

  /** `telltale` is a field that shows the body to be the one that was asked for. */
  async function get<Body>(path: string, telltale: keyof Body & string): Promise<Body> {
    let response: Response;
    let text: string;
    try {
      response = await fetch(new URL(path, base), { signal: AbortSignal.timeout(TIMEOUT_MS) });
      text = await response.text();
    } catch (error) {
      const why = oneLine(messageOf(field(error, 'cause') ?? error)) || 'connection failed';
      throw new TxErrorsError('unavailable', `cannot reach ${base.href} (${why}); ${remedy}`, {
        cause: error,
      });
    }
    const body = tryParse(text);
    if (response.ok && isObject(body) && telltale in body) return body as Body;
    const reason = field(body, 'reason');
    if (!response.ok && isErrorCode(reason)) throw new TxErrorsError(reason, String(field(body, 'message')));
    throw new TxErrorsError(
      'unavailable',
      `${base.href} gave an unexpected answer (HTTP ${response.status}); ${remedy}`,
    );
  }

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

function tryParse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
