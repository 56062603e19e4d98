import { createHash, timingSafeEqual } from 'node:crypto';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { ExportSource } from '../../archive/state.js';
import type { ImportTarget } from '../../archive/target.js';
import { TxErrorsError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { isLoopback } from '../../base/loopback.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { AdminControls } from '../../model/schema/jobs.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import { splitHostPort, type HostPort } from '../../nodes/address.js';
import { confirmIdentity, type ServerIdentity } from '../expected-server.js';
import { createHttpApp, listenHttp } from '../http-app.js';
import type { Listener } from '../listener.js';
import { addExportRoutes } from '../rest/export-route.js';
import { addImportRoutes } from './import-routes.js';
import { parseBody, parseJobRequest } from './requests.js';
import { addRetentionRoutes } from './retention-routes.js';
import { addRunCommandRoute } from './run-command.js';

const MAX_BODY_BYTES = 65_536;

export interface AdminOptions {
  readonly address: HostPort;
  readonly identity: ServerIdentity;
  readonly token: string | undefined;
  /** Unlike the public status, this one has the addresses and the full texts of errors. */
  readonly status: () => Promise<StatusBody>;
  readonly controls: AdminControls;
  /** This throws if the service has no store. */
  readonly retention: () => RetentionControls;
  readonly exportSource: ExportSource;
  readonly importTarget: ImportTarget;
  readonly logger: Logger;
}

/** Starts the only listener through which anything can be changed. */
export function startAdminServer(options: AdminOptions): Promise<Listener> {
  const { token, controls, logger } = options;
  const app = createHttpApp(
    logger,
    'the routes are /admin/status, /admin/run_command, /admin/jobs, /admin/indexing, /admin/keep_rules, /admin/pins and /admin/blocks',
    'operator',
  );
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string', bodyLimit: MAX_BODY_BYTES }, (_request, body, done) =>
    done(null, body),
  );
  confirmIdentity(app, options.identity, 'operator');
  app.addHook('onRequest', (request, reply, done) => {
    const refusal = refusalOf(request, token);
    if (refusal?.code === 'unauthorized') void reply.header('www-authenticate', 'Bearer');
    done(refusal);
  });
  app.get('/admin/status', options.status);
  addRunCommandRoute(app, controls, logger);
  addJobRoutes(app, controls);
  addIndexingRoutes(app, controls);
  addRetentionRoutes(app, options.retention);
  addExportRoutes(app, '/admin/export', options.exportSource);
  addImportRoutes(app, options.importTarget);
  return listenHttp(app, options.address, '--admin-addr');
}

function refusalOf({ headers }: FastifyRequest, token: string | undefined): TxErrorsError | undefined {
  // Any page that an operator opens can send requests to loopback.
  if (headers.origin !== undefined) {
    return new TxErrorsError(
      'forbidden',
      'requests from a web page are refused; send it without an Origin header',
    );
  }
  if (token === undefined) {
    // In DNS rebinding, a page's own name resolves to loopback. Such a request has no Origin, but that name as Host.
    if (isLoopback(splitHostPort(headers.host ?? 'localhost')?.host ?? '')) return undefined;
    return new TxErrorsError(
      'forbidden',
      'without --admin-token, the Host header must be localhost or a loopback address; use one of those, or set a token',
    );
  }
  const given = /^bearer +(.*)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
  // Digests have one length, so the time taken shows neither the token nor its length.
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(digest(given), digest(token))) return undefined;
  return new TxErrorsError(
    'unauthorized',
    'the admin token is missing or wrong; send "Authorization: Bearer <token>", or use --admin-token',
  );
}

function addJobRoutes(app: FastifyInstance, controls: AdminControls): void {
  type WithId = { Params: { id: string } };
  app.get('/admin/jobs', () => ({ jobs: controls.jobs() }));
  app.post('/admin/jobs', async ({ body }, reply) =>
    reply.code(202).send(await controls.start(parseJobRequest(parseBody(body)))),
  );
  app.get<WithId>('/admin/jobs/:id', ({ params }) => controls.job(params.id));
  app.delete<WithId>('/admin/jobs/:id', ({ params }) => controls.cancel(params.id));
}

function addIndexingRoutes(app: FastifyInstance, controls: AdminControls): void {
  const state = (): { paused: boolean } => ({ paused: controls.isPaused() });
  app.get('/admin/indexing', state);
  for (const action of ['pause', 'resume']) {
    app.post(`/admin/indexing/${action}`, () => {
      controls.setPaused(action === 'pause');
      return state();
    });
  }
}
