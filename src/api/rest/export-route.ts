import type { FastifyInstance } from 'fastify';
import { pageBody } from '../../archive/page-body.js';
import type { ExportSource } from '../../archive/state.js';
import { invalidArgument } from '../../base/errors.js';
import { parseHeight } from '../../model/ids.js';
import { checkNames } from '../../model/query/arguments.js';
import { EXPORT_PARAMETERS, ExportPageBody } from '../../model/schema/archive.js';
import { ErrorBody } from '../../model/schema/bodies.js';
import { querySchema } from './query-schema.js';
import type { SendJson } from './send-json.js';

const schema = {
  summary: 'Stored blocks in bulk, as an archive holds them. No node is asked',
  tags: ['history'],
  querystring: querySchema(EXPORT_PARAMETERS),
  response: { 200: ExportPageBody, '4xx': ErrorBody, '5xx': ErrorBody },
};

type WithQuery = { Querystring: Record<string, unknown> };

/** Both listeners have these. `path/state` is for the export command alone. */
export function addExportRoutes(
  app: FastifyInstance,
  path: string,
  source: ExportSource,
  sendJson: SendJson = (_reply, answer) => answer(),
): void {
  app.get<WithQuery>(`${path}/state`, { schema: { hide: true } }, ({ query }, reply) => {
    checkNames(Object.keys(query), { since: 0, start_height: 0 }, 'this route');
    const from = parseHeight(query.start_height ?? 0, 'start_height');
    return sendJson(reply, () =>
      source.state(typeof query.since === 'string' ? query.since : undefined, from),
    );
  });
  app.get<WithQuery>(
    path,
    // The schemas only describe: the parsers name the remedy, and the body is built field by field.
    { schema, validatorCompiler: () => () => true, serializerCompiler: () => (body) => JSON.stringify(body) },
    async ({ query }, reply) => {
      checkNames(Object.keys(query), EXPORT_PARAMETERS, 'this route');
      const from = parseHeight(query.start_height ?? 0, 'start_height');
      const to = parseHeight(query.end_height ?? Number.MAX_SAFE_INTEGER, 'end_height');
      if (from > to) throw invalidArgument(`start_height ${from} is above end_height ${to}; swap them`);
      return sendJson(reply, async () => pageBody(await source.pages({ from, to })));
    },
  );
}
