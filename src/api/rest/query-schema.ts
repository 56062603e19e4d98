import { Type, type TObject, type TSchema } from '@sinclair/typebox';

/** Describes query parameters, given by name with what each means. */
export function querySchema(parameters: Record<string, string>): TObject {
  const fields = Object.entries(parameters).map(([name, description]): [string, TSchema] => [
    name,
    Type.Optional(Type.String({ description })),
  ]);
  return Type.Object(Object.fromEntries(fields));
}
