import { Type, type TObject, type TSchema } from '@sinclair/typebox';
import type { FastifyInstance, FastifyRequest, FastifySchema } from 'fastify';
import type { Registry } from 'prom-client';
import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseBlockRef, parseId, parseTransactionRef } from '../../flow/ids.js';
import {
  BlockBody,
  EntryBody,
  EntryPageBody,
  ErrorBody,
  HealthBody,
  StatusBody,
} from '../../schema/bodies.js';
import { PAGE_LIMIT, type Queries } from '../../schema/queries.js';

const block = Type.String({ description: 'A block id or a height' });

const PageQuery = Type.Object({
  limit: Type.Optional(
    Type.String({ description: `${PAGE_LIMIT.default} unless given; at most ${PAGE_LIMIT.max}` }),
  ),
  cursor: Type.Optional(Type.String({ description: 'The `next_cursor` of the page before' })),
});

type Arguments = Record<string, string | undefined>;

export function addReadRoutes(app: FastifyInstance, queries: Queries): void {
  const route = (
    path: string,
    { body, ...schema }: FastifySchema & { body: TSchema; querystring?: TObject },
    answer: (args: Arguments) => Promise<unknown>,
  ): void => {
    const response = { 200: body, '4xx': ErrorBody, '5xx': ErrorBody };
    // The schemas describe; the parsers decide, because their errors name the remedy.
    app.get(path, { schema: { ...schema, response }, validatorCompiler: () => () => true }, (request) =>
      answer(argumentsOf(request, Object.keys(schema.querystring?.properties ?? {}))),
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
    (args) => queries.block(parseBlockRef(args.block, 'block')),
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
    (args) =>
      queries.entry(parseBlockRef(args.block, 'block'), parseTransactionRef(args.transaction, 'transaction')),
  );
  route(
    '/v1/transaction_errors/:transaction_id',
    {
      summary: 'Every failure of a transaction id, oldest first',
      tags: ['errors'],
      params: Type.Object({ transaction_id: Type.String({ description: '64 hex digits' }) }),
      querystring: PageQuery,
      body: EntryPageBody,
    },
    ({ transaction_id: id, limit, cursor }) =>
      queries.transaction(parseId(id, 'transaction_id'), { limit: parseLimit(limit), cursor }),
  );
  route(
    '/v1/status',
    { summary: 'What is held and what is lacking', tags: ['operation'], body: StatusBody },
    () => queries.status(),
  );
}

/** `problem` says why the service is not ready, if it is not. */
export function addHealthRoutes(app: FastifyInstance, problem: () => Promise<string | undefined>): void {
  const tags = ['operation'];
  app.get(
    '/healthz',
    { schema: { summary: 'The process is alive', tags, response: { 200: HealthBody } } },
    () => ({
      status: 'ok',
    }),
  );
  const summary = 'The store takes writes and indexing has not stalled';
  app.get(
    '/readyz',
    { schema: { summary, tags, response: { 200: HealthBody, 503: ErrorBody } } },
    async () => {
      const reason = await problem();
      if (reason) throw new TxErrorsError('unavailable', reason);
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

function argumentsOf(request: FastifyRequest, queryNames: string[]): Arguments {
  const query = request.query as Record<string, string | string[]>;
  for (const [name, value] of Object.entries(query)) {
    if (!queryNames.includes(name)) {
      throw invalidArgument(
        `unknown parameter ${quote(name)}; this route takes ${queryNames.join(', ') || 'none'}`,
      );
    }
    if (Array.isArray(value)) throw invalidArgument(`${name} is given more than once`);
  }
  return { ...(query as Arguments), ...(request.params as Arguments) };
}

function parseLimit(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= PAGE_LIMIT.max) return Number(text);
  throw invalidArgument(`limit must be a whole number from 1 to ${PAGE_LIMIT.max}, but is ${quote(text)}`);
}
