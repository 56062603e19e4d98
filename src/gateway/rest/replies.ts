import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream';
import { ignoreError, type TxErrorsError } from '../../base/errors.js';
import { NODE_UNREACHABLE } from '../options.js';
import { endToEndHeaders, writeHeadOf } from './headers.js';

/** A reply that breaks off breaks the caller's off too, so that it never looks complete. */
export function passOn(reply: IncomingMessage, response: ServerResponse): void {
  writeHeadOf(reply, response, endToEndHeaders(reply));
  pipeline(reply, response, ignoreError);
}

/** In the shape of Flow's own errors, and like them readable from any page. */
function sendError(response: ServerResponse, code: number, message: string, reason?: string): void {
  if (response.headersSent) return void response.destroy();
  const body = JSON.stringify({ code, reason, message });
  response.writeHead(code, STATUS_CODES[code], {
    'Content-Type': 'application/json; charset=UTF-8',
    'Content-Length': Buffer.byteLength(body),
    'Access-Control-Allow-Origin': '*',
  });
  response.end(body);
}

export function sendUnreachable(response: ServerResponse): void {
  sendError(response, 502, NODE_UNREACHABLE);
}

export function sendOverBudget(
  response: ServerResponse,
  { code, message, retryAfter = '1' }: TxErrorsError & { retryAfter?: string },
): void {
  response.setHeader('Retry-After', retryAfter).setHeader('Access-Control-Expose-Headers', 'Retry-After');
  sendError(response, 429, message, code);
}

export function sendBadTarget(response: ServerResponse): void {
  sendError(response, 400, 'the request must name a path of the Access API, such as /v1/blocks');
}
