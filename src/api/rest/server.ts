import cors from '@fastify/cors';
import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import type { Registry } from 'prom-client';
import { withoutProtection, type ExportSource } from '../../archive/state.js';
import { publicRefusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { VERSION } from '../../base/version.js';
import { ErrorBody, HealthBody } from '../../model/schema/bodies.js';
import type { HostPort } from '../../nodes/address.js';
import { HEADERS } from '../../read/tiers/headers.js';
import type { ClientLimits } from '../clients/client-limits.js';
import { confirmIdentity, type ServerIdentity } from '../expected-server.js';
import { createHttpApp, listenHttp } from '../http-app.js';
import type { Listener } from '../listener.js';
import { serveInOrder } from '../replies/pipelining.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
import { addExportRoutes } from './export-route.js';
import { serializerCompiler } from './json-route.js';
import { addPageRoutes } from './page.js';
import { addReadRoutes, type ReadSources } from './read-routes.js';
import type { StreamEndpoint } from './stream/endpoint.js';
import { addStreamRoute } from './stream/route.js';

/** Probes must never be refused, and a browser does not ask again for a script or a style sheet. */
const UNLIMITED_ROUTES = /^\/(?:healthz|readyz|metrics|page\/.*|docs(?:\/.*)?)?$/;

export interface RestOptions extends ReadSources {
  readonly address: HostPort;
  readonly identity: ServerIdentity;
  readonly clients?: ClientLimits;
  readonly budget: ReplyBudget;
  readonly exportSource: ExportSource;
  readonly streams: StreamEndpoint;
  /** Says why the service is not ready, if it is not, in words for the public. */
  readonly problem: () => Promise<string | undefined>;
  /** The registry is absent when metrics have a port of their own. */
  readonly registry: Registry | undefined;
  readonly addRoutes: (app: FastifyInstance) => unknown;
  readonly logger: Logger;
}

export async function startRestServer(options: RestOptions): Promise<Listener> {
  const app = createHttpApp(options.logger, 'see /docs');
  const { budget, clients } = options;
  budget.watchConnections(app.server);
  app.addHook('onRequest', (_request, reply, done) => serveInOrder(reply.raw, done));
  confirmIdentity(app, options.identity, 'public');
  await app.register(cors, { origin: '*', methods: ['GET', 'HEAD'], exposedHeaders: HEADERS.servedBy });
  // The rate limit comes after CORS, so that a page can read the refusal.
  if (clients)
    app.addHook('onRequest', ({ raw, routeOptions: { url } }, _reply, done) =>
      done(url !== undefined && UNLIMITED_ROUTES.test(url) ? undefined : clients.admitHttp('rest', raw)),
    );
  const description = 'Why Flow transactions failed. What is not known is an error, never an empty list.';
  await app.register(swagger, {
    openapi: { openapi: '3.1.0', info: { title: 'flow-tx-errors', version: VERSION, description } },
  });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    theme: { title: 'flow-tx-errors API' },
    uiConfig: { layout: 'BaseLayout' },
  });
  addReadRoutes(app, options, budget);
  addExportRoutes(app, '/v1/export', withoutProtection(options.exportSource), budget);
  addStreamRoute(app, options.streams, options.identity);
  addHealthRoutes(app, options.problem);
  if (options.registry) addMetricsRoute(app, options.registry);
  await options.addRoutes(app);
  if (!app.hasRoute({ method: 'GET', url: '/' })) await addPageRoutes(app);
  return listenHttp(app, options.address, '--rest-addr');
}

export function startMetricsServer(address: HostPort, registry: Registry, logger: Logger): Promise<Listener> {
  const app = createHttpApp(logger, 'this port serves /metrics');
  addMetricsRoute(app, registry);
  return listenHttp(app, address, '--metricport');
}

function addHealthRoutes(app: FastifyInstance, problem: RestOptions['problem']): void {
  const tags = ['operation'];
  const alive = { summary: 'The process is alive', tags, response: { 200: HealthBody } };
  app.get('/healthz', { schema: alive, serializerCompiler }, () => ({ status: 'ok' }));
  const summary = 'The store takes writes and indexing has not stalled';
  const ready = { summary, tags, response: { 200: HealthBody, 503: ErrorBody } };
  app.get('/readyz', { schema: ready, serializerCompiler }, async () => {
    const reason = await problem();
    if (reason) throw publicRefusal('unavailable', reason);
    return { status: 'ok' };
  });
}

function addMetricsRoute(app: FastifyInstance, registry: Registry): void {
  const schema = { summary: 'Prometheus metrics', tags: ['operation'] };
  app.get('/metrics', { schema }, async (_, reply) =>
    reply.type(registry.contentType).send(await registry.metrics()),
  );
}
