import { Type, type Static, type TObject, type TProperties } from '@sinclair/typebox';
import { TypeCompiler, type TypeCheck } from '@sinclair/typebox/compiler';
import {
  BLOCK_FIELDS,
  FAILURE_FIELDS,
  type BlockDetails,
  type DetailField,
  type FailureDetails,
} from './details.js';

type Intersection<Union> = (Union extends unknown ? (all: Union) => void : never) extends (
  all: infer All,
) => void
  ? All
  : never;

/** The JSON properties of all fields in a table. */
type JsonOf<Fields extends Record<keyof Fields, { json: TProperties }>> =
  Intersection<Fields[keyof Fields]['json']> extends infer All
    ? { [Name in keyof All]: Extract<All[Name], TProperties[string]> }
    : never;

/** Handles the details of a failure, or of a block, as one record, so that its callers name no field. */
export class DetailsRecord<Details extends object, Json extends TProperties> {
  readonly fields: readonly (DetailField<unknown> & { readonly name: keyof Details & string })[];
  /** To be spread into the schema of a reply. */
  readonly properties: Json;
  private readonly nulls: Record<string, null>;
  private checker: TypeCheck<TObject> | undefined;

  constructor(table: Record<keyof Details, DetailField<unknown>>) {
    const names = Object.keys(table) as (keyof Details & string)[];
    this.fields = names.map((name) => ({ name, ...table[name] }));
    this.properties = Object.fromEntries(this.fields.flatMap(({ json }) => Object.entries(json))) as Json;
    const { required = [] } = Type.Object<TProperties>(this.properties) as { required?: string[] };
    this.nulls = Object.fromEntries(required.map((name) => [name, null]));
  }

  /** Takes each detail from the first source that has it, and nothing else. Undefined if no source has any. */
  pick(...sources: (Details | undefined)[]): Details | undefined {
    return this.collect(({ name }) => sources.find((source) => source?.[name] != null)?.[name]);
  }

  /** The JSON properties of the details that are known. Undefined if none is. */
  toJson(details: Details): Partial<Static<TObject<Json>>> | undefined {
    let json: object | undefined;
    for (const field of this.fields) {
      const value = details[field.name];
      if (value !== undefined) json = Object.assign(json ?? {}, field.toJson(value));
    }
    return json;
  }

  /** As `toJson`, with the nulls that a reply gives for unknown details. */
  toReply(details: Details): Static<TObject<Json>> {
    return { ...this.nulls, ...this.toJson(details) } as Static<TObject<Json>>;
  }

  /** Reads the details from any object that has their JSON properties. Undefined if it has none. */
  fromJson(json: object): Details | undefined {
    return this.collect((field) => field.fromJson(json));
  }

  /** The name of a JSON property whose value is not allowed, if there is one. */
  invalidProperty(details: Details): string | undefined {
    const json = this.toJson(details);
    if (!json) return undefined;
    const checker = (this.checker ??= TypeCompiler.Compile(
      Type.Partial(Type.Object<TProperties>(this.properties)),
    ));
    return checker.Check(json) ? undefined : checker.Errors(json).First()?.path.slice(1);
  }

  private collect(valueOf: (field: this['fields'][number]) => unknown): Details | undefined {
    let details: Record<string, unknown> | undefined;
    for (const field of this.fields) {
      const value = valueOf(field);
      if (value != null) (details ??= {})[field.name] = value;
    }
    return details as Details | undefined;
  }
}

export const FAILURE_DETAILS = new DetailsRecord<FailureDetails, JsonOf<typeof FAILURE_FIELDS>>(
  FAILURE_FIELDS,
);
export const BLOCK_DETAILS = new DetailsRecord<BlockDetails, JsonOf<typeof BLOCK_FIELDS>>(BLOCK_FIELDS);
