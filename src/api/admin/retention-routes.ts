import type { FastifyInstance } from 'fastify';
import { parseBoolean } from '../../base/booleans.js';
import { parseBlockRef, type BlockRef } from '../../model/ids.js';
import { checkNames } from '../../model/query/arguments.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import { parseBody } from './requests.js';

type OfRule = { Params: { name: string } };
type OfBlock = { Params: { block: string }; Querystring: Record<string, unknown> };

/** `controls` throws if the service has no store. */
export function addRetentionRoutes(app: FastifyInstance, controls: () => RetentionControls): void {
  const blockIn = ({ block }: OfBlock['Params']): BlockRef => parseBlockRef(block, 'the block');
  const writing = ['PUT', 'POST'];

  const rule = '/admin/keep_rules/:name';
  app.get('/admin/keep_rules', async () => ({ rules: await controls().rules() }));
  app.get<OfRule>(rule, ({ params }) => controls().rule(params.name));
  app.route<OfRule>({
    method: writing,
    url: rule,
    handler: ({ params, body }) => controls().putRule(params.name, parseBody(body)),
  });
  app.delete<OfRule>(rule, ({ params }) => controls().deleteRule(params.name));

  const pin = '/admin/pins/:block';
  app.get('/admin/pins', async () => ({ pins: await controls().pins() }));
  app.get<OfBlock>(pin, ({ params }) => controls().pinOf(blockIn(params)));
  app.route<OfBlock>({ method: writing, url: pin, handler: ({ params }) => controls().pin(blockIn(params)) });
  app.delete<OfBlock>(pin, ({ params }) => controls().unpin(blockIn(params)));

  app.delete<OfBlock>('/admin/blocks/:block', ({ params, query }) => {
    checkNames(Object.keys(query), { force: 0 }, 'this route');
    return controls().deleteBlock(blockIn(params), parseBoolean(query.force ?? false, 'force'));
  });
}
