import type { Static, TSchema } from '@sinclair/typebox';
import { invalidArgument, messageOf } from '../base/errors.js';
import { parseBoundedJson } from './format/bounded-json.js';
import { checked, isConsistent, MAX_CHUNK_BYTES } from './format/manifest.js';
import { ChunkStep } from './target.js';

/** Enough for the largest chunk and its line of JSON. */
export const MAX_STEP_BODY_BYTES = MAX_CHUNK_BYTES + 2 ** 20;

/** A step of an import, as it travels to a server: one line of JSON, and then the chunk's file if it has one. */
export function stepBody(step: object, bytes: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify(step)}\n`), bytes]);
}

export function stepIn<Schema extends TSchema>(schema: Schema, body: unknown): [Static<Schema>, Buffer] {
  const whole = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
  const end = whole.indexOf('\n') + 1;
  try {
    return [checked(schema, parseBoundedJson(whole.subarray(0, end))), whole.subarray(end)];
  } catch (error) {
    throw badStep(messageOf(error));
  }
}

export function chunkStepIn(body: unknown): [ChunkStep, Buffer] {
  const [step, bytes] = stepIn(ChunkStep, body);
  if (!isConsistent(step.chunk)) throw badStep('the name of its chunk does not fit its heights and checksum');
  return [step, bytes];
}

function badStep(problem: string): Error {
  return invalidArgument(`the body is no step of an import (${problem}); use flow-tx-errors import --server`);
}
