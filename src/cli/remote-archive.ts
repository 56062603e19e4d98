import pRetry, { type RetryContext } from 'p-retry';
import { pageIn } from '../archive/pages.js';
import { stateIn, type ExportSource, type StoreState } from '../archive/state.js';
import { stepBody } from '../archive/step-body.js';
import type { ImportTarget } from '../archive/target.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import type { Endpoint } from '../client/endpoint.js';
import { isRetryable } from '../client/errors.js';
import { requestJson } from '../client/http.js';
import type { ExportPageBody } from '../model/schema/archive.js';
import { rangeBody } from '../model/schema/ranges.js';
import { adminEndpoint, notAnAdminListener, publicEndpoint, type RemoteSettings } from './remote.js';

const RETRY = { retries: 8, minTimeout: 250, maxTimeout: 5000 };

type Retrier = <T>(request: () => Promise<T>) => Promise<T>;

/** Reads the store of a running server, through its public REST address or its admin listener. */
export async function remoteSource(
  server: URL,
  settings: RemoteSettings,
  signal: AbortSignal,
): Promise<ExportSource> {
  const sourceAt = (endpoint: Endpoint, path: string, retrying: Retrier): ExportSource => ({
    async pages(range) {
      const route = `${path}?${new URLSearchParams({ ...rangeBody(range) }).toString()}`;
      return pageIn(
        await retrying(() => requestJson<ExportPageBody>(endpoint, route, 'blocks', { signal })),
        range,
      );
    },
    async state(since, from = 0) {
      const route = `${path}/state?start_height=${from}${since === undefined ? '' : `&since=${since}`}`;
      return stateIn(
        await retrying(() => requestJson<StoreState>(endpoint, route, 'checkpoint', { signal })),
      );
    },
  });
  const noExportRoutes = `${server.origin} has no export routes of this version; give the server's admin or REST address as --server, and export with its own version`;
  // The public listener is tried first, so that it never gets the token.
  const publicSource = sourceAt(
    publicEndpoint(server, settings),
    'v1/export',
    retrier(signal, noExportRoutes),
  );
  try {
    await publicSource.state();
    return publicSource;
  } catch (error) {
    if (!hasCode(error, 'invalid_argument', 'unauthorized')) throw error;
    return sourceAt(adminEndpoint(server, settings), 'admin/export', retrier(signal, noExportRoutes));
  }
}

/** Writes to the store of a running server, through its admin listener. */
export function remoteTarget(server: URL, settings: RemoteSettings, signal: AbortSignal): ImportTarget {
  const admin = adminEndpoint(server, settings);
  const retrying = retrier(signal, notAnAdminListener(server));
  const send =
    <Reply>(name: keyof ImportTarget, expectedField: keyof Reply & string) =>
    (step: object, bytes?: Buffer): Promise<Reply> => {
      const request = {
        method: 'POST',
        body: new Blob([stepBody(step, bytes)], { type: 'application/octet-stream' }),
        signal,
      };
      return retrying(() => requestJson<Reply>(admin, `admin/import/${name}`, expectedField, request));
    };
  type Reply<Name extends keyof ImportTarget> = Awaited<ReturnType<Required<ImportTarget>[Name]>>;
  return {
    inspect: send<Reply<'inspect'>>('inspect', 'state'),
    compare: send<Reply<'compare'>>('compare', 'shared'),
    protect: send<Reply<'protect'>>('protect', 'renamed'),
    store: send<Reply<'store'>>('store', 'disputed'),
    prune: send<Reply<'prune'>>('prune', 'marked'),
    finish: send<Reply<'finish'>>('finish', 'findings'),
  };
}

/** Retries after a rate limit, or while a server that has answered before restarts. A wrong address fails at once. */
function retrier(signal: AbortSignal, wrongListener: string): Retrier {
  let hasAnswered = false;
  const shouldRetry = ({ error }: RetryContext): boolean => {
    if (!hasAnswered && hasCode(error, 'unknown_route')) throw invalidArgument(wrongListener);
    return hasAnswered ? isRetryable(error) : hasCode(error, 'rate_limited');
  };
  return async (request) => {
    const reply = await pRetry(request, { ...RETRY, shouldRetry, signal });
    hasAnswered = true;
    return reply;
  };
}
