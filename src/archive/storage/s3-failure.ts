import { messageOf, TxErrorsError } from '../../base/errors.js';
import { refusedCertificate } from '../../base/fetch-failure.js';
import { field } from '../../base/json.js';
import { ProxyError } from '../../base/proxy.js';
import { formatDuration } from '../../base/quantities.js';
import { oneLine } from '../../base/text.js';

interface FailedCall {
  /** What was tried, such as `read s3://bucket/file`. */
  readonly attempt: string;
  readonly bucket: string;
  readonly endpoint: string | undefined;
  readonly timeoutMs: number;
  readonly isSilent: boolean;
}

/** An error of the S3 client, with its cause and remedy in words. */
export function s3Failure(cause: unknown, call: FailedCall): TxErrorsError {
  const message = `cannot ${call.attempt}: ${explain(cause, call)}`;
  return new TxErrorsError('unavailable', message, { cause });
}

function explain(cause: unknown, { bucket, endpoint, timeoutMs, isSilent }: FailedCall): string {
  if (field(cause, 'code') === 'ERR_INVALID_URL' || (endpoint && !/^https?:\/\//i.test(endpoint)))
    return "the endpoint in AWS_ENDPOINT_URL or AWS's other settings must be a URL such as https://s3.example.org";
  const server = endpoint ? new URL(endpoint).origin : 'AWS';
  const refusal = cause instanceof ProxyError ? cause.message : refusedCertificate(cause);
  if (refusal) return `no connection to ${server}: ${refusal}`;
  const name = cause instanceof Error ? cause.name : '';
  const code = field(cause, 'code');
  const status = field(cause, '$metadata', 'httpStatusCode');
  const detail = oneLine(messageOf(cause).split('\n')[0] || String(code), 200);
  if (name === 'CredentialsProviderError')
    return `no credentials were found (${detail}); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE`;
  if (name === 'NoSuchBucket') return `${server} has no bucket ${bucket}; create it, or check its name`;
  if (status === 401 || status === 403)
    return `${server} refuses the credentials (${oneLine(name)}: ${detail}); check them, and their rights to the bucket`;
  if (isSilent || (name === 'TimeoutError' && code === undefined))
    return `${server} was silent for ${formatDuration(timeoutMs)}; check --s3-endpoint, or raise --s3-timeout`;
  if (typeof status !== 'number')
    return `no answer from ${server} (${detail}); check --s3-endpoint and the network`;
  return `${server} answered HTTP ${status} (${oneLine(name)}: ${detail}); check --s3-endpoint, --s3-region and --s3-virtual-host`;
}
