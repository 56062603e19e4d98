import type { FastifyInstance } from 'fastify';
import { chunkStepIn, MAX_STEP_BODY_BYTES, stepIn } from '../../archive/step-body.js';
import { FinishStep, ProtectStep, PrunedStep, type ImportTarget } from '../../archive/target.js';

/** Adds the steps of `import --server`. The command reads the archive, so the server opens no path and dials no bucket. */
export function addImportRoutes(app: FastifyInstance, target: ImportTarget): void {
  // These routes have a scope of their own, because no others may take large bodies.
  void app.register((scope, _options, registered) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser(
      '*',
      { parseAs: 'buffer', bodyLimit: MAX_STEP_BODY_BYTES },
      (_request, body, done) => done(null, body),
    );
    scope.post('/admin/import/inspect', ({ body }) => target.inspect(chunkStepIn(body)[0]));
    scope.post('/admin/import/compare', ({ body }) => target.compare(...chunkStepIn(body)));
    scope.post('/admin/import/protect', ({ body }) => target.protect(stepIn(ProtectStep, body)[0]));
    scope.post('/admin/import/store', ({ body }) => target.store(...chunkStepIn(body)));
    scope.post('/admin/import/prune', ({ body }) => target.prune(stepIn(PrunedStep, body)[0]));
    scope.post('/admin/import/finish', ({ body }) => target.finish(stepIn(FinishStep, body)[0]));
    registered();
  });
}
