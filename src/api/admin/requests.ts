import { invalidArgument } from '../../base/errors.js';
import { isObject, type JsonObject } from '../../base/json.js';
import { parseSavedJson } from '../../base/saved-json.js';
import { quote } from '../../base/text.js';
import { parseHeight, parseHeightOrOffset, parseId, type Id } from '../../model/ids.js';
import { MAX_SAMPLE, type JobRequest } from '../../model/schema/jobs.js';

const JOB_FIELDS = {
  backfill: [
    'type',
    'start_height',
    'end_height',
    'execution_node_ids',
    'rewrite',
    'cross_check',
    'index_accounts',
    'dry_run',
  ],
  verify: ['type', 'start_height', 'end_height', 'sample', 'cross_check', 'shutdown', 'record'],
};

/** Bodies arrive as text, whatever their content type says. */
export function objectIn(body: unknown): JsonObject {
  const text = typeof body === 'string' ? body.replace(/^\ufeff/, '') : '';
  const value = parseSavedJson(text, (problem) => `the body must be a JSON object (${problem})`);
  if (!isObject(value)) throw invalidArgument(`the body must be a JSON object, but is ${quote(value)}`);
  return value;
}

/** Reads `object[name]` with `parse`, unless it is absent or null. */
export function optional<T>(
  object: JsonObject,
  name: string,
  parse: (value: unknown, name: string) => T,
): T | undefined {
  const value = object[name];
  return value === undefined || value === null ? undefined : parse(value, name);
}

export function parseIds(value: unknown, name: string): Id[] {
  if (!Array.isArray(value))
    throw invalidArgument(`${name} must be a list of node ids, but is ${quote(value)}`);
  return value.map((item) => parseId(item, `each item of ${name}`));
}

function parseBoolean(value: unknown, name: string): boolean {
  if (typeof value !== 'boolean')
    throw invalidArgument(`${name} must be true or false, but is ${quote(value)}`);
  return value;
}

function parseSample(value: unknown, name: string): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= MAX_SAMPLE) return value;
  throw invalidArgument(`${name} must be a whole number from 0 to ${MAX_SAMPLE}, but is ${quote(value)}`);
}

export function jobRequestIn(body: JsonObject): JobRequest {
  const { type } = body;
  if (type !== 'backfill' && type !== 'verify')
    throw invalidArgument(`type must be "backfill" or "verify", but is ${quote(type)}`);
  const unknown = Object.keys(body).find((name) => !JOB_FIELDS[type].includes(name));
  if (unknown !== undefined)
    throw invalidArgument(
      `unknown field ${quote(unknown)}; a ${type} job takes ${JOB_FIELDS[type].join(', ')}`,
    );
  const range = {
    startHeight: optional(body, 'start_height', parseHeightOrOffset),
    endHeight: optional(body, 'end_height', parseHeight),
  };
  const isOn = (name: string): boolean | undefined => optional(body, name, parseBoolean);
  return type === 'backfill'
    ? {
        type,
        ...range,
        executionNodeIds: optional(body, 'execution_node_ids', parseIds),
        rewrite: isOn('rewrite'),
        crossCheck: isOn('cross_check'),
        indexAccounts: isOn('index_accounts'),
        dryRun: isOn('dry_run'),
      }
    : {
        type,
        ...range,
        sample: optional(body, 'sample', parseSample),
        crossCheck: isOn('cross_check'),
        shutdown: isOn('shutdown'),
        record: isOn('record'),
      };
}
