import fastJson, { type Schema } from 'fast-json-stringify';

type Serializer = (body: unknown) => string;

const built = new WeakMap<object, Serializer>();

/**
 * Fastify's own kind of serializer, built once for each schema and only when a reply needs it. Fastify
 * would build one at the start for every route, method and status. Shared schemas (`$ref`) are not resolved.
 */
export function serializerCompiler({ schema }: { schema: object }): Serializer {
  return (body) => {
    let serialize = built.get(schema);
    if (!serialize) built.set(schema, (serialize = fastJson(schema as Schema)));
    return serialize(body);
  };
}
