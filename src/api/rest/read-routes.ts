import { Type, type TSchema } from '@sinclair/typebox';
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import { invalidArgument } from '../../base/errors.js';
import { checkNames } from '../../model/query/arguments.js';
import {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  ErrorBody,
  GroupPageBody,
  StatusBody,
} from '../../model/schema/bodies.js';
import {
  COUNTS_PARAMETERS,
  GROUPS_PARAMETERS,
  PAGE_PARAMETERS,
  SEARCH_PARAMETERS,
} from '../../model/schema/parameters.js';
import type { Queries } from '../../model/schema/queries.js';
import type { Tiers } from '../../read/tiers/tiers.js';
import { parsingQueries } from '../parsing-queries.js';
import { withHandover } from './handover.js';
import { querySchema } from './query-schema.js';
import type { SendJson } from './send-json.js';
import { serializerCompiler } from './serializers.js';
import { whileAwaited } from './while-awaited.js';

const block = Type.String({ description: 'A block id or a height' });

type Arguments = Record<string, string | undefined>;

export function addReadRoutes(
  app: FastifyInstance,
  queries: Queries,
  tiers: Tiers,
  sendJson: SendJson,
): void {
  const throughTiers =
    (answer: (tiered: Queries, args: Arguments) => Promise<unknown>) =>
    (args: Arguments, reply: FastifyReply): Promise<unknown> =>
      withHandover(queries, tiers, reply, (tiered) => answer(parsingQueries(tiered), args));
  const route = (
    path: string,
    {
      body,
      parameters,
      ...description
    }: FastifySchema & { body: TSchema; parameters?: Record<string, string> },
    answer: (args: Arguments, reply: FastifyReply) => Promise<unknown>,
  ): void => {
    const response = { 200: body, '4xx': ErrorBody, '5xx': ErrorBody };
    const schema = { ...description, ...(parameters && { querystring: querySchema(parameters) }), response };
    // The schemas describe; the parsers decide, because their errors name the remedy.
    app.get(path, { schema, serializerCompiler, validatorCompiler: () => () => true }, (request, reply) =>
      sendJson(reply, () => answer(argumentsOf(request, parameters ?? {}), reply)),
    );
  };

  route(
    '/v1/blocks/:block/transaction_errors',
    {
      summary: 'Every failure of a block',
      tags: ['errors'],
      params: Type.Object({ block }),
      body: BlockBody,
    },
    throughTiers((tiered, { block = '' }) => tiered.block(block)),
  );
  route(
    '/v1/blocks/:block/transaction_errors/:transaction',
    {
      summary: 'One failure of a block',
      tags: ['errors'],
      params: Type.Object({
        block,
        transaction: Type.String({ description: 'A transaction id or an index' }),
      }),
      body: EntryBody,
    },
    throughTiers((tiered, { block = '', transaction = '' }) => tiered.entry(block, transaction)),
  );
  route(
    '/v1/transaction_errors/:transaction_id',
    {
      summary: 'Every failure of a transaction id, oldest first',
      tags: ['errors'],
      params: Type.Object({ transaction_id: Type.String({ description: '64 hex digits' }) }),
      parameters: PAGE_PARAMETERS,
      body: EntryPageBody,
    },
    throughTiers((tiered, { transaction_id: id = '', limit, cursor }) =>
      tiered.transaction(id, { limit, cursor }),
    ),
  );
  route(
    '/v1/transaction_errors',
    {
      summary: 'Search the stored failures',
      tags: ['history'],
      parameters: SEARCH_PARAMETERS,
      body: EntryPageBody,
    },
    (args, reply) => queries.search(args, whileAwaited(reply)),
  );
  route(
    '/v1/error_groups',
    {
      summary: 'The failures, grouped by cause',
      tags: ['history'],
      parameters: GROUPS_PARAMETERS,
      body: GroupPageBody,
    },
    (args, reply) => queries.groups(args, whileAwaited(reply)),
  );
  route(
    '/v1/error_counts',
    {
      summary: 'The number of failures over time',
      tags: ['history'],
      parameters: COUNTS_PARAMETERS,
      body: CountsBody,
    },
    (args, reply) => queries.counts(args, whileAwaited(reply)),
  );
  route(
    '/v1/status',
    { summary: 'What is held and what is lacking', tags: ['operation'], body: StatusBody },
    () => queries.status(),
  );
}

function argumentsOf(request: FastifyRequest, parameters: object): Arguments {
  const query = request.query as Record<string, string | string[]>;
  const names = Object.keys(query);
  if (names.length === 0) return request.params as Arguments;
  checkNames(names, parameters, 'this route');
  const args: Arguments = {};
  for (const [name, value] of Object.entries(query)) {
    if (Array.isArray(value) && name !== 'transaction_id')
      throw invalidArgument(`${name} is given more than once`);
    args[name] = [value].flat().join(',');
  }
  return Object.assign(args, request.params);
}
