import { STATUS_CODES, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import { ignoreError, type TxErrorsError } from '../../base/errors.js';
import { NODE_UNREACHABLE } from '../options.js';

/** A reply of the Access node, or of the gateway itself. It has no hop-by-hop headers. */
export interface Reply {
  readonly status: number;
  readonly statusText?: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

/** If the body breaks off, so does the response, and the caller cannot take it for complete. */
export function sendReply(response: ServerResponse, { status, statusText, headers, body }: Reply): void {
  // Node 24's `pipeline` throws if the caller has left.
  if (response.headersSent || response.destroyed || response.closed) {
    body.destroy();
    return void response.destroy();
  }
  pipeline(body, response.writeHead(status, statusText, headers), ignoreError);
}

/** Makes an error in the shape of Flow's own. Like those, it can be read by a page of any origin. */
export function errorReply(
  error: { code: number; reason?: string; message: string },
  moreHeaders: IncomingHttpHeaders = {},
): Reply {
  const json = Buffer.from(JSON.stringify(error));
  const headers = {
    'content-type': 'application/json; charset=UTF-8',
    'content-length': String(json.length),
    'access-control-allow-origin': '*',
    ...moreHeaders,
  };
  return { status: error.code, statusText: STATUS_CODES[error.code], headers, body: Readable.from(json) };
}

export const unreachable = (): Reply => errorReply({ code: 502, message: NODE_UNREACHABLE });

export function rateLimited({
  code,
  message,
  retryAfter = '1',
}: TxErrorsError & { retryAfter?: string }): Reply {
  const headers = { 'retry-after': retryAfter, 'access-control-expose-headers': 'Retry-After' };
  return errorReply({ code: 429, reason: code, message }, headers);
}
