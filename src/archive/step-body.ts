import type { Static, TSchema } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { invalidArgument, messageOf } from '../base/errors.js';
import { tryParseJson } from '../base/json.js';
import { parseBoundedJson } from './format/bounded-json.js';
import { schemaError, isConsistent, MAX_CHUNK_BYTES, ProtectionBody } from './format/manifest.js';
import { ChunkStep, ScopeStep } from './target.js';

const MAX_STEP_BYTES = 2 ** 20;
export const MAX_STEP_BODY_BYTES = MAX_STEP_BYTES + MAX_CHUNK_BYTES;

/** A step of an import, as it travels to a server: one line of JSON, and then the chunk's file if it has one. */
export function stepBody(step: object, bytes: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(step)}\n`), bytes]);
}

export function stepIn<Schema extends TSchema>(schema: Schema, body: unknown): [Static<Schema>, Buffer] {
  const whole = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
  const end = whole.subarray(0, MAX_STEP_BYTES).indexOf('\n');
  const step = end < 0 ? undefined : tryParseJson(whole.subarray(0, end));
  if (Value.Check(schema, step)) return [step, whole.subarray(end + 1)];
  throw badStep(step === undefined ? 'it does not begin with a line of JSON' : schemaError(schema, step));
}

export function chunkStepIn(body: unknown): [ChunkStep, Buffer] {
  const [step, bytes] = stepIn(ChunkStep, body);
  if (!isConsistent(step.chunk)) throw badStep('the name of its chunk does not fit its heights and checksum');
  return [step, bytes];
}

/** Rules and pins can be more than a step's line takes, so they travel where a chunk does. */
export function protectionStepIn(body: unknown): [ScopeStep, ProtectionBody] {
  const [step, bytes] = stepIn(ScopeStep, body);
  let protection: unknown;
  try {
    protection = parseBoundedJson(bytes);
  } catch (error) {
    throw badStep(`of its rules and pins, ${messageOf(error)}`);
  }
  if (Value.Check(ProtectionBody, protection)) return [step, protection];
  throw badStep(schemaError(ProtectionBody, protection));
}

function badStep(problem: string): Error {
  return invalidArgument(`the body is no step of an import (${problem}); use flow-tx-errors import --server`);
}
