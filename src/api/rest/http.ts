import type { AddressInfo } from 'node:net';
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify';
import {
  ERROR_STATUSES,
  invalidArgument,
  messageOf,
  TxErrorsError,
  type ErrorCode,
} from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import type { Logger } from '../../base/logger.js';
import { oneLine, quote } from '../../base/text.js';
import { formatAddress, type HostPort } from '../../flow/address.js';
import type { ErrorBody } from '../../schema/bodies.js';
import { cannotListen, CLOSE_GRACE_MS, publicError, type Listener } from '../listener.js';

/** Node's own limit on a request's head comes first, so a long id is a 400 and not an unknown route. */
const MAX_PARAMETER_LENGTH = 16_384;

export function httpError(error: unknown, logger: Logger): ErrorBody & { reason: ErrorCode } {
  // Fastify's own refusals, and those of a host's routes, carry their status.
  const status = isObject(error) && typeof error.statusCode === 'number' ? error.statusCode : 500;
  const { code: reason, message } =
    status < 500 ? invalidArgument(oneLine(messageOf(error))) : publicError(error, logger);
  return { code: status < 500 ? status : ERROR_STATUSES[reason].http, reason, message };
}

/** A server whose every error has the shape `{code, reason, message}`. `hint` is for those who miss a route. */
export function createHttpApp(logger: Logger, hint: string): FastifyInstance {
  const sendError = (error: unknown, reply: FastifyReply): void => {
    const body = httpError(error, logger);
    if (body.reason === 'rate_limited') void reply.header('retry-after', '1');
    void reply.code(body.code).header('x-content-type-options', 'nosniff').send(body);
  };
  const app = Fastify({
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH, ignoreTrailingSlash: true },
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
