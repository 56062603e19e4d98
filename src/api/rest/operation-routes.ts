import type { FastifyInstance } from 'fastify';
import type { Registry } from 'prom-client';
import { publicRefusal } from '../../base/errors.js';
import { ErrorBody, HealthBody } from '../../model/schema/bodies.js';
import { serializerCompiler } from './json-route.js';

/** `problem` says why the service is not ready, if it is not, in words for the public. */
export function addHealthRoutes(app: FastifyInstance, problem: () => Promise<string | undefined>): void {
  const tags = ['operation'];
  app.get(
    '/healthz',
    { schema: { summary: 'The process is alive', tags, response: { 200: HealthBody } }, serializerCompiler },
    () => ({ status: 'ok' }),
  );
  const summary = 'The store takes writes and indexing has not stalled';
  app.get(
    '/readyz',
    { schema: { summary, tags, response: { 200: HealthBody, 503: ErrorBody } }, serializerCompiler },
    async () => {
      const reason = await problem();
      if (reason) throw publicRefusal('unavailable', reason);
      return { status: 'ok' };
    },
  );
}

export function addMetricsRoute(app: FastifyInstance, registry: Registry): void {
  app.get(
    '/metrics',
    { schema: { summary: 'Prometheus metrics', tags: ['operation'] } },
    async (_request, reply) => reply.type(registry.contentType).send(await registry.metrics()),
  );
}
