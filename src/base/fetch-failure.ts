import { messageOf } from './errors.js';
import { field } from './json.js';
import { oneLine } from './text.js';

/** `fetch` says only "fetch failed", and keeps the reason in its cause. */
export function whyFetchFailed(error: unknown): string {
  return oneLine(messageOf(field(error, 'cause') ?? error)) || 'connection failed';
}
