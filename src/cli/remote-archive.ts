import { pageIn } from '../archive/page-body.js';
import type { BlockPages } from '../archive/pages.js';
import { stepBody } from '../archive/step-body.js';
import type { ImportTarget } from '../archive/target.js';
import { backoff, sleep, systemClock } from '../base/clock.js';
import { hasCode, invalidArgument } from '../base/errors.js';
import { isRetryable } from '../client/errors.js';
import { requestJson } from '../client/http.js';
import { rangeBody } from '../schema/ranges.js';
import { adminEndpoint, notAnAdminListener, remoteClient } from './remote.js';

const RETRY = { times: 8, firstMs: 250, maxMs: 5000 };

/** The pages of a running server, through its public REST address. */
export function remotePages(server: URL, signal: AbortSignal): BlockPages {
  const client = remoteClient(server);
  const ask = asker(signal, `${server.origin} has no /v1/export; give the server's REST address as --server`);
  return async (range) => pageIn(await ask(() => client.exportPage(rangeBody(range), { signal })), range);
}

/** The store of a running server, through its admin listener. */
export function remoteTarget(server: URL, token: string | undefined, signal: AbortSignal): ImportTarget {
  const admin = adminEndpoint(server, token);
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
    store: send<Reply<'store'>>('store', 'disputed'),
    prune: send<Reply<'prune'>>('prune', 'marked'),
    finish: send<Reply<'finish'>>('finish', 'findings'),
  };
}

/** Outlasts a rate limit, and the restart of a server that has answered before. A wrong address fails at once. */
function asker(signal: AbortSignal, wrongListener: string): <T>(request: () => Promise<T>) => Promise<T> {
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
