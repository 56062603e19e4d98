import { messageOf } from './errors.js';
import { field } from './json.js';
import { oneLine } from './text.js';

/** Explains a TLS error about the peer's certificate, with the remedy. Returns undefined for any other error. */
export function refusedCertificate(error: unknown): string | undefined {
  const code = field(error, 'code');
  if (typeof code !== 'string' || !/CERT|^UNABLE_TO_VERIFY/.test(code)) return undefined;
  const remedy = /ALTNAME/.test(code)
    ? 'use the host name that it was issued for'
    : /EXPIRED|NOT_YET/.test(code)
      ? "renew it, or correct this machine's clock"
      : 'name the file of its authority in NODE_EXTRA_CA_CERTS';
  return `its certificate is refused (${code}); ${remedy}`;
}

/** `fetch` says only "fetch failed", and keeps the reason in its cause. */
export function whyFetchFailed(error: unknown): string {
  const cause = field(error, 'cause') ?? error;
  return refusedCertificate(cause) ?? (oneLine(messageOf(cause)) || 'connection failed');
}
