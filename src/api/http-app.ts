import { STATUS_CODES } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import { messageOf, TxErrorsError, type Audience, type ErrorCode } from '../base/errors.js';
import { isObject } from '../base/json.js';
import type { Logger } from '../base/logger.js';
import { oneLine, quote } from '../base/text.js';
import type { ErrorBody } from '../model/schema/bodies.js';
import { errorBody } from '../model/schema/error-body.js';
import { formatAddress, type HostPort } from '../nodes/address.js';
import { RateLimitError } from './clients/client-limits.js';
import { cannotListen, CLOSE_GRACE_MS, type Listener } from './listener.js';
import { operatorError, publicError } from './public-error.js';

/** The limit for the URL and headers. The longest search alone, percent-encoded, exceeds Node's own 16 KiB. */
const MAX_HEAD_BYTES = 64 * 1024;

const UNREADABLE: Readonly<Record<string, [status: number, message: string]>> = {
  HPE_HEADER_OVERFLOW: [
    431,
    `the URL and headers are over ${MAX_HEAD_BYTES} bytes; send fewer or shorter ones`,
  ],
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'the request took too long to arrive; send it again'],
};

/** Answers bytes that Node could not parse as a request. */
function refuseUnreadable({ code: cause }: { code: string }, socket: Socket): void {
  const [code, message] = UNREADABLE[cause] ?? [
    400,
    'the request is not valid HTTP/1.1; this port has no TLS',
  ];
  const body = JSON.stringify({ code, reason: 'invalid_argument', message } satisfies ErrorBody);
  const headers = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
  if (socket.writable) socket.write(`HTTP/1.1 ${code} ${STATUS_CODES[code]}\r\n${headers}\r\n\r\n${body}`);
  socket.destroy();
}

export function httpError(
  error: unknown,
  logger: Logger,
  audience: Audience,
): ErrorBody & { reason: ErrorCode } {
  // Fastify's own refusals, and those of a host's routes, carry their status.
  const status = isObject(error) && typeof error.statusCode === 'number' ? error.statusCode : 500;
  if (status >= 500) return errorBody((audience === 'operator' ? operatorError : publicError)(error, logger));
  return { code: status, reason: 'invalid_argument', message: oneLine(messageOf(error)) };
}

/** A server whose every error has the shape `{code, reason, message}`. `hint` goes into each 404. */
export function createHttpApp(logger: Logger, hint: string, audience: Audience = 'public'): FastifyInstance {
  const sendError = (error: unknown, reply: FastifyReply): void => {
    const body = httpError(error, logger, audience);
    if (body.reason === 'rate_limited')
      void reply.headers({
        'retry-after': error instanceof RateLimitError ? error.retryAfter : '1',
        'access-control-expose-headers': 'Retry-After',
      });
    void reply.code(body.code).header('x-content-type-options', 'nosniff').send(body);
  };
  const app = Fastify({
    http: { maxHeaderSize: MAX_HEAD_BYTES },
    clientErrorHandler: refuseUnreadable,
    // With Fastify's own limit, an id that is too long would get a 404 in place of a 400.
    routerOptions: { maxParamLength: MAX_HEAD_BYTES, ignoreTrailingSlash: true },
    frameworkErrors: (error, _request, reply) => sendError(error, reply),
    return503OnClosing: false,
  });
  app.setErrorHandler((error, _request, reply) => sendError(error, reply));
  app.setNotFoundHandler(({ method, url }, reply) => {
    sendError(
      new TxErrorsError('unknown_route', `there is no route ${method} ${quote(url)}; ${hint}`),
      reply,
    );
  });
  app.addHook('onRequest', (_request, reply, done) => {
    // Messages can hold HTML, and no browser may guess that a reply is a page.
    void reply.header('x-content-type-options', 'nosniff');
    done();
  });
  return app;
}

/** `flag` is the setting that an error tells the user to change. */
export async function listenHttp(app: FastifyInstance, address: HostPort, flag: string): Promise<Listener> {
  await app.ready();
  try {
    await app.listen({ host: address.host, port: address.port });
  } catch (cause) {
    await app.close();
    throw cannotListen(flag, address, cause);
  }
  return {
    address: formatAddress({ host: address.host, port: (app.server.address() as AddressInfo).port }),
    async close() {
      const timer = setTimeout(() => app.server.closeAllConnections(), CLOSE_GRACE_MS);
      await app.close();
      clearTimeout(timer);
    },
  };
}
