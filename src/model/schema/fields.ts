// The building blocks of the schemas. A description is shown at /docs.
import { Type } from '@sinclair/typebox';
import type * as Box from '@sinclair/typebox';

export const text = (description: string): Box.TString => Type.String({ description });
export const integer = (description: string): Box.TInteger => Type.Integer({ description });
export const boolean = (description: string): Box.TBoolean => Type.Boolean({ description });
export const list = <T extends Box.TSchema>(item: T, description: string): Box.TArray<T> =>
  Type.Array(item, { description });
export const object = <T extends Box.TProperties>(description: string, properties: T): Box.TObject<T> =>
  Type.Object(properties, { description });
export const id = (description: string): Box.TString =>
  Type.String({ description, examples: ['ab'.repeat(32)] });
export const height = (description: string): Box.TString => Type.String({ description, examples: ['1042'] });
export const time = (description: string): Box.TString =>
  Type.String({ description: `${description}, in RFC 3339`, examples: ['2026-01-02T03:04:05.678Z'] });
export const contract = (description: string): Box.TString =>
  Type.String({ description, examples: ['A.1654653399040a61.FlowToken'] });
export const orNull = <T extends Box.TSchema>(schema: T): Box.TUnion<[T, Box.TNull]> =>
  Type.Union([schema, Type.Null()]);
export const oneOf = <const T extends string>(
  values: T[],
  description: string,
): Box.TSchema & { static: T } => Type.Unsafe<T>({ type: 'string', enum: values, description });
