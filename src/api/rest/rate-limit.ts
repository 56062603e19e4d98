import type { FastifyInstance } from 'fastify';
import type { ClientLimits } from '../clients/client-limits.js';

/** Probes must never be refused, and a browser does not ask again for a script or a style sheet. */
const FREE_ROUTES = /^\/(?:healthz|readyz|metrics|page\/.*|docs(?:\/.*)?)?$/;

/** Add it after CORS, so that a page can read the refusal. */
export function limitRate(app: FastifyInstance, clients: ClientLimits): void {
  app.addHook('onRequest', ({ raw, routeOptions: { url } }, _reply, done) =>
    done(url !== undefined && FREE_ROUTES.test(url) ? undefined : clients.admitHttp('rest', raw)),
  );
}
