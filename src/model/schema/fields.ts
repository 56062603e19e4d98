import { Type, type TNull, type TSchema, type TString, type TUnion } from '@sinclair/typebox';

export const id = (description: string): TString => Type.String({ description, examples: ['ab'.repeat(32)] });
export const height = (description: string): TString => Type.String({ description, examples: ['1042'] });
export const time = (description: string): TString =>
  Type.String({ description: `${description}, in RFC 3339`, examples: ['2026-01-02T03:04:05.678Z'] });
export const contract = (description: string): TString =>
  Type.String({ description, examples: ['A.1654653399040a61.FlowToken'] });
export const orNull = <T extends TSchema>(schema: T): TUnion<[T, TNull]> => Type.Union([schema, Type.Null()]);
export const oneOf = <const T extends string>(values: T[], description: string): TSchema & { static: T } =>
  Type.Unsafe<T>({ type: 'string', enum: values, description });
