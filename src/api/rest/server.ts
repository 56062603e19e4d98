import cors from '@fastify/cors';
import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import type { Registry } from 'prom-client';
import { withoutProtection, type ExportSource } from '../../archive/state.js';
import type { Logger } from '../../base/logger.js';
import { VERSION } from '../../base/version.js';
import type { Queries } from '../../model/schema/queries.js';
import type { HostPort } from '../../nodes/address.js';
import { HEADERS } from '../../read/tiers/headers.js';
import type { Tiers } from '../../read/tiers/tiers.js';
import type { ClientLimits } from '../clients/client-limits.js';
import { createHttpApp, listenHttp } from '../http-app.js';
import type { Listener } from '../listener.js';
import { whenNextInLine, type ReplyBudget } from '../replies/reply-budget.js';
import { addExportRoutes } from './export-route.js';
import { addHealthRoutes, addMetricsRoute } from './operation-routes.js';
import { addPageRoutes } from './page.js';
import { addRangesRoute, type RangePages } from './ranges-route.js';
import { limitRate } from './rate-limit.js';
import { addReadRoutes } from './read-routes.js';
import { sendJsonWithin } from './send-json.js';
import type { StreamEndpoint } from './stream/endpoint.js';
import { addStreamRoute } from './stream/route.js';

export interface RestOptions {
  readonly address: HostPort;
  readonly queries: Queries;
  readonly tiers: Tiers;
  readonly clients?: ClientLimits;
  readonly budget: ReplyBudget;
  readonly ranges: RangePages;
  readonly exportSource: ExportSource;
  readonly streams: StreamEndpoint;
  /** Why the service is not ready, if it is not. */
  readonly problem: () => Promise<string | undefined>;
  /** Absent when metrics have a port of their own. */
  readonly registry: Registry | undefined;
  readonly addRoutes: (app: FastifyInstance) => unknown;
  readonly logger: Logger;
}

export async function startRestServer(options: RestOptions): Promise<Listener> {
  const app = createHttpApp(options.logger, 'see /docs');
  const { budget } = options;
  const sendJson = sendJsonWithin(budget);
  budget.watchConnections(app.server);
  app.addHook('onRequest', (_request, reply, done) => whenNextInLine(reply.raw, done));
  await app.register(cors, { origin: '*', methods: ['GET', 'HEAD'], exposedHeaders: HEADERS.servedBy });
  if (options.clients) limitRate(app, options.clients);
  const description = 'Why Flow transactions failed. What is not known is an error, never an empty list.';
  await app.register(swagger, {
    openapi: { openapi: '3.1.0', info: { title: 'flow-tx-errors', version: VERSION, description } },
  });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    theme: { title: 'flow-tx-errors API' },
    uiConfig: { layout: 'BaseLayout' },
  });
  addReadRoutes(app, options.queries, options.tiers, sendJson);
  addRangesRoute(app, options.ranges, sendJson);
  addExportRoutes(app, '/v1/export', withoutProtection(options.exportSource), sendJson);
  addStreamRoute(app, options.streams);
  addHealthRoutes(app, options.problem);
  if (options.registry) addMetricsRoute(app, options.registry);
  await options.addRoutes(app);
  if (!app.hasRoute({ method: 'GET', url: '/' })) addPageRoutes(app);
  return listenHttp(app, options.address, '--rest-addr');
}

export function startMetricsServer(address: HostPort, registry: Registry, logger: Logger): Promise<Listener> {
  const app = createHttpApp(logger, 'this port serves /metrics');
  addMetricsRoute(app, registry);
  return listenHttp(app, address, '--metricport');
}
