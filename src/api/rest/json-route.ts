import { Type, type TSchema } from '@sinclair/typebox';
import fastJson, { type Schema } from 'fast-json-stringify';
import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import { getOrAdd } from '../../base/collections.js';
import { invalidArgument } from '../../base/errors.js';
import { checkNames } from '../../model/query/arguments.js';
import { ErrorBody } from '../../model/schema/bodies.js';
import { ChunkedReply, type ReplyBudget } from '../replies/reply-budget.js';

/** The parameters of a request's path and query, by name. */
export type Arguments = Record<string, string | undefined>;

/** Gives a body, or its JSON. It is called again if a large reply has had to wait for memory. */
export type Handler = (args: Arguments, reply: FastifyReply) => Promise<unknown>;

interface RouteSchema extends FastifySchema {
  /** The query parameters, each with its meaning. Any other is refused. */
  readonly parameters?: Record<string, string>;
  readonly reply: TSchema;
}

type AddRoute = (path: string, schema: RouteSchema, handler: Handler) => void;

/** Gives the function that adds a GET route under a heading of /docs. A public listener has a `budget` for its replies. */
export function jsonRoutes(app: FastifyInstance, heading: string, budget?: ReplyBudget): AddRoute {
  return (path, { parameters = {}, reply: body, ...described }, handler) => {
    const fields = Object.entries(parameters).map(
      ([name, description]) => [name, Type.Optional(Type.String({ description }))] as const,
    );
    const querystring = Type.Object(Object.fromEntries(fields));
    const response = { 200: body, '4xx': ErrorBody, '5xx': ErrorBody };
    const schema = { tags: [heading], ...described, querystring, response };
    // The schema only documents the request. The handler's parsers check it, because their errors name the remedy.
    const options = { schema, serializerCompiler, validatorCompiler: () => () => true };
    app.get(path, options, async (request, reply) => {
      const build = async (): Promise<string> => {
        const answer = await handler(argumentsOf(request, parameters), reply);
        return typeof answer === 'string' ? answer : (reply.serialize(answer) as string);
      };
      const json = await (budget ? budget.prepare(reply.raw, build) : build());
      if (json instanceof ChunkedReply) void reply.header('content-length', json.length);
      void reply.type('application/json; charset=utf-8');
      return json;
    });
  };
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

type Serializer = (body: unknown) => string;

const serializers = new Map<object, Serializer>();

/**
 * Compiles a schema's serializer once, when a reply first needs it. Fastify would compile one for every route,
 * method and status before it listens, which slows the start. Shared schemas (`$ref`) are not resolved.
 */
export function serializerCompiler({ schema }: { schema: object }): Serializer {
  return (body) => getOrAdd(serializers, schema, () => fastJson(schema as Schema))(body);
}
