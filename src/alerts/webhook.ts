import { createHmac } from 'node:crypto';
import { childAbortController } from '../base/abort.js';
import type { Context } from '../base/context.js';
import { whyFetchFailed } from '../base/fetch-failure.js';
import { fetchFor } from '../base/outbound.js';
import { VERSION } from '../base/version.js';
import type { Alert } from '../store/new-groups.js';

const TIMEOUT_MS = 15_000;

export interface Webhook {
  /** The path may be a secret, so only the origin is ever logged. */
  readonly url: URL;
  /** The key that signs each post. Without one, posts are not signed. */
  readonly key: Buffer | undefined;
  readonly useProxy: boolean;
}

/** Posts an alert in the form of Standard Webhooks. Resolves with the reason if the receiver did not accept it. */
export async function post(
  { url, key, useProxy }: Webhook,
  { id, body }: Alert,
  { clock, signal }: Context,
): Promise<string | undefined> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = key && createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'user-agent': `flow-tx-errors/${VERSION}`,
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    ...(signature && { 'webhook-signature': `v1,${signature}` }),
  };
  const attempt = childAbortController(signal);
  const cancelTimer = clock.after(TIMEOUT_MS, () => attempt.abort());
  try {
    // A redirect would lead to a host that the user has not named.
    const response = await fetchFor(useProxy)(url, {
      method: 'POST',
      headers,
      body,
      redirect: 'manual',
      signal: attempt.signal,
    });
    await response.body?.cancel();
    return response.ok ? undefined : `HTTP ${response.status}`;
  } catch (error) {
    return attempt.signal.aborted ? 'no answer in time' : whyFetchFailed(error);
  } finally {
    cancelTimer();
    attempt.abort();
  }
}
