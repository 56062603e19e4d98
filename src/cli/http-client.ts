import { isErrorCode, TxErrorsError } from '../base/errors.js';
import { whyFetchFailed } from '../base/fetch-failure.js';
import { field, isObject, tryParseJson } from '../base/json.js';

/** Longer than a server may take: it waits out a rate limit, and then for its Access node. */
const TIMEOUT_MS = 120_000;

/** `telltale` is a field that shows the body to be the one that was asked for. */
export type Request = <Body>(
  path: string,
  telltale: keyof Body & string,
  init?: RequestInit,
) => Promise<Body>;

/** Talks JSON to a running server. Its errors come back with their own codes. */
export function clientOf(server: URL, token?: string): Request {
  const base = new URL(server.pathname.replace(/\/*$/, '/'), server.origin);
  const remedy = 'check that --server is the address of a running flow-tx-errors';
  const headers: Record<string, string> = token === undefined ? {} : { authorization: `Bearer ${token}` };

  return async <Body>(path: string, telltale: string, init?: RequestInit) => {
    let response: Response;
    let text: string;
    try {
      response = await fetch(new URL(path, base), {
        ...init,
        headers,
        signal: init?.signal ?? AbortSignal.timeout(TIMEOUT_MS),
      });
      text = await response.text();
    } catch (error) {
      const why = whyFetchFailed(error);
      throw new TxErrorsError('unavailable', `cannot reach ${base.href} (${why}); ${remedy}`, {
        cause: error,
      });
    }
    const body = tryParseJson(text);
    if (response.ok && isObject(body) && telltale in body) return body as Body;
    const reason = field(body, 'reason');
    if (!response.ok && isErrorCode(reason)) throw new TxErrorsError(reason, String(field(body, 'message')));
    throw new TxErrorsError(
      'unavailable',
      `${base.href} gave an unexpected answer (HTTP ${response.status}); ${remedy}`,
    );
  };
}
