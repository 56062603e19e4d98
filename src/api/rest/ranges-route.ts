import type { FastifyInstance } from 'fastify';
import { parseHeight } from '../../model/ids.js';
import { checkNames } from '../../model/query/arguments.js';
import { ErrorBody, RangesPageBody } from '../../model/schema/bodies.js';
import { querySchema } from './query-schema.js';
import type { SendJson } from './send-json.js';
import { serializerCompiler } from './serializers.js';

const PARAMETERS = { start_height: 'The first height; 0 unless given' };

const schema = {
  summary: 'The exact heights in each state, which the status may shorten',
  tags: ['operation'],
  querystring: querySchema(PARAMETERS),
  response: { 200: RangesPageBody, '4xx': ErrorBody, '5xx': ErrorBody },
};

export type RangePages = (from: number) => Promise<RangesPageBody>;

export function addRangesRoute(app: FastifyInstance, pages: RangePages, sendJson: SendJson): void {
  app.get<{ Querystring: Record<string, unknown> }>(
    '/v1/ranges',
    { schema, serializerCompiler, validatorCompiler: () => () => true },
    ({ query }, reply) => {
      checkNames(Object.keys(query), PARAMETERS, 'this route');
      return sendJson(reply, () => pages(parseHeight(query.start_height ?? 0, 'start_height')));
    },
  );
}
