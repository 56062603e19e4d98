import { whyFetchFailed } from '../base/fetch-failure.js';
import { isObject, tryParseJson } from '../base/json.js';
import { retryAfterMs } from '../base/retry-after.js';
import { checkPositive, type Endpoint } from './endpoint.js';
import { isErrorBody, RefusalError } from './errors.js';
import type { Reply } from './rate-limit-queue.js';

export interface RequestOptions {
  /** Ends the request, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Overrides the client's time limit. It applies even if `signal` is given. */
  readonly timeoutMs?: number;
  /** Called before the request settles, if another instance gave the answer, with a name such as `instance-1`. */
  readonly onServedBy?: (instance: string) => void;
}

interface Request extends RequestOptions {
  readonly method?: string;
  readonly body?: string | Blob;
}

/** A reply without `expectedField` is not from flow-tx-errors, or not from this route. */
export function requestJson<Body>(
  endpoint: Endpoint,
  path: string,
  expectedField: keyof Body & string,
  options?: Request,
): Promise<Body> {
  return request(endpoint, path, options, (text) => {
    const body = tryParseJson(text);
    return isObject(body) && expectedField in body ? (body as Body) : undefined;
  });
}

/** `read` gives undefined for a reply that flow-tx-errors would not send. */
export async function request<Body>(
  endpoint: Endpoint,
  path: string,
  options: Request | undefined,
  read: (text: string) => Body | undefined,
): Promise<Body> {
  const { response, text } = await exchange(endpoint, path, options ?? {});
  const { status, ok, headers } = response;
  const servedBy = headers.get('served-by');
  if (servedBy) options?.onServedBy?.(servedBy);
  const body = ok ? read(text) : undefined;
  if (body !== undefined) return body;
  const refusal = ok ? undefined : tryParseJson(text);
  if (isErrorBody(refusal)) throw new RefusalError({ ...refusal, code: status }, retryAfterMs(headers));
  if (status === 429) {
    const message = `a proxy in front of ${endpoint.base.href} limits the rate of requests; ask again shortly`;
    throw new RefusalError({ code: status, reason: 'rate_limited', message }, retryAfterMs(headers));
  }
  throw endpoint.unreachable(`${endpoint.base.href} gave an unexpected answer (HTTP ${status})`);
}

async function exchange(
  endpoint: Endpoint,
  path: string,
  { signal, timeoutMs = endpoint.timeoutMs, method, body }: Request,
): Promise<Reply> {
  signal?.throwIfAborted();
  // AbortSignal.any is not used, because in Node 20 it lets a timeout's signal be collected before it fires.
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const timer = setTimeout(end, checkPositive(timeoutMs, 'timeoutMs'));
  signal?.addEventListener('abort', end);
  try {
    const { base, headers, transport } = endpoint;
    const send = transport.fetch ?? fetch;
    const ask = async (): Promise<Reply> => {
      const response = await send(new URL(path, base), { method, body, headers, signal: ending.signal });
      return { response, text: await response.text() };
    };
    const isRead = (method ?? 'GET') === 'GET';
    return await (isRead ? endpoint.queue.send(ask, timeoutMs, ending.signal) : ask());
  } catch (error) {
    signal?.throwIfAborted();
    const why = ending.signal.aborted ? `no answer within ${timeoutMs} ms` : whyFetchFailed(error);
    throw endpoint.unreachable(`cannot reach ${endpoint.base.href} (${why})`, error);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', end);
  }
}
