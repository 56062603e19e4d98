import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { pageBody } from '../../archive/pages.js';
import type { ExportSource } from '../../archive/state.js';
import { invalidArgument } from '../../base/errors.js';
import { parseHeight } from '../../model/ids.js';
import { EXPORT_PARAMETERS, ExportPageBody } from '../../model/schema/archive.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
import { jsonRoutes } from './json-route.js';

/** The REST and admin listeners both have these routes. Only the export command uses `path/state`. */
export function addExportRoutes(
  app: FastifyInstance,
  path: string,
  source: ExportSource,
  budget?: ReplyBudget,
): void {
  const route = jsonRoutes(app, 'history', budget);
  route(
    `${path}/state`,
    { hide: true, parameters: { since: '', start_height: '' }, reply: Type.Any() },
    (args) => source.state(args.since, parseHeight(args.start_height ?? 0, 'start_height')),
  );
  route(
    path,
    {
      summary: 'Stored blocks in bulk, as an archive holds them. No node is asked',
      parameters: EXPORT_PARAMETERS,
      reply: ExportPageBody,
    },
    async (args) => {
      const from = parseHeight(args.start_height ?? 0, 'start_height');
      const to = parseHeight(args.end_height ?? Number.MAX_SAFE_INTEGER, 'end_height');
      if (from > to) throw invalidArgument(`start_height ${from} is above end_height ${to}; swap them`);
      return JSON.stringify(pageBody(await source.pages({ from, to })));
    },
  );
}
