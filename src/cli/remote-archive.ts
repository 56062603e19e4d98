import { pageIn } from '../archive/page-body.js';
import { stateIn, type ExportSource, type StoreState } from '../archive/state.js';
import { stepBody } from '../archive/step-body.js';
import type { ImportTarget } from '../archive/target.js';
import { backoff, sleep, systemClock } from '../base/clock.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import type { Endpoint } from '../client/endpoint.js';
import { isRetryable } from '../client/errors.js';
import { requestJson } from '../client/http.js';
import type { ExportPageBody } from '../model/schema/archive.js';
import { rangeBody } from '../model/schema/ranges.js';
import { adminEndpoint, notAnAdminListener, type RemoteSettings } from './remote.js';

const RETRY = { times: 8, firstMs: 250, maxMs: 5000 };

type Asker = <T>(request: () => Promise<T>) => Promise<T>;

/** The store of a running server, through its public REST address or its admin listener. */
export async function remoteSource(
  server: URL,
  settings: RemoteSettings,
  signal: AbortSignal,
): Promise<ExportSource> {
  const sourceAt = (endpoint: Endpoint, path: string, ask: Asker): ExportSource => ({
    async pages(range) {
      const route = `${path}?${new URLSearchParams({ ...rangeBody(range) }).toString()}`;
      return pageIn(
        await ask(() => requestJson<ExportPageBody>(endpoint, route, 'blocks', { signal })),
        range,
      );
    },
    async state(since, from = 0) {
      const route = `${path}/state?start_height=${from}${since === undefined ? '' : `&since=${since}`}`;
      return stateIn(await ask(() => requestJson<StoreState>(endpoint, route, 'checkpoint', { signal })));
    },
  });
  const neither = `${server.origin} has no export routes of this version; give the server's admin or REST address as --server, and export with its own version`;
  // The public listener is tried first, so that it never gets the token.
  const open = sourceAt(
    adminEndpoint(server, { useProxy: settings.useProxy }),
    'v1/export',
    asker(signal, neither),
  );
  try {
    await open.state();
    return open;
  } catch (error) {
    if (!hasCode(error, 'invalid_argument', 'unauthorized')) throw error;
    return sourceAt(adminEndpoint(server, settings), 'admin/export', asker(signal, neither));
  }
}

/** The store of a running server, through its admin listener. */
export function remoteTarget(server: URL, settings: RemoteSettings, signal: AbortSignal): ImportTarget {
  const admin = adminEndpoint(server, settings);
  const ask = asker(signal, notAnAdminListener(server));
  const send =
    <Reply>(name: keyof ImportTarget, telltale: keyof Reply & string) =>
    (step: object, bytes?: Buffer): Promise<Reply> => {
      const request = {
        method: 'POST',
        body: new Blob([stepBody(step, bytes)], { type: 'application/octet-stream' }),
        signal,
      };
      return ask(() => requestJson<Reply>(admin, `admin/import/${name}`, telltale, request));
    };
  type Reply<Name extends keyof ImportTarget> = Awaited<ReturnType<Required<ImportTarget>[Name]>>;
  return {
    inspect: send<Reply<'inspect'>>('inspect', 'standing'),
    compare: send<Reply<'compare'>>('compare', 'shared'),
    protect: (step, protection) =>
      send<Reply<'protect'>>('protect', 'renamed')(step, Buffer.from(JSON.stringify(protection))),
    store: send<Reply<'store'>>('store', 'disputed'),
    prune: send<Reply<'prune'>>('prune', 'marked'),
    finish: send<Reply<'finish'>>('finish', 'findings'),
  };
}

/** Outlasts a rate limit, and the restart of a server that has answered before. A wrong address fails at once. */
function asker(signal: AbortSignal, wrongListener: string): Asker {
  let hasAnswered = false;
  return async (request) => {
    for (let failures = 1; ; failures++) {
      try {
        const reply = await request();
        hasAnswered = true;
        return reply;
      } catch (error) {
        if (!hasAnswered && hasCode(error, 'unknown_route')) throw invalidArgument(wrongListener);
        const mayPass = hasAnswered ? isRetryable(error) : hasCode(error, 'rate_limited');
        if (!mayPass || failures > RETRY.times) throw error;
        await sleep(systemClock, backoff(failures, RETRY.firstMs, RETRY.maxMs), signal);
      }
    }
  };
}
