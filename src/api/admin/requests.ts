import { Type, type Static, type TObject, type TSchema } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { invalidArgument } from '../../base/errors.js';
import { isObject, parseUserJson, type JsonObject } from '../../base/json.js';
import { quote } from '../../base/text.js';
import { parseHeight, parseHeightOrOffset, parseId, type Id } from '../../model/ids.js';
import { MAX_SAMPLE, type JobRequest } from '../../model/schema/jobs.js';

// Each description completes the error "<field> must be ...".
const Switch = Type.Boolean({ description: 'true or false' });
const Height = Type.Union([Type.Number(), Type.String()], { description: 'a height' });
const Sample = Type.Integer({
  minimum: 0,
  maximum: MAX_SAMPLE,
  description: `a whole number from 0 to ${MAX_SAMPLE}`,
});
export const NodeIds = Type.Array(Type.Unknown(), { description: 'a list of node ids' });

const ANY_JOB = { type: Type.String(), start_height: Height, end_height: Height, cross_check: Switch };
const BackfillBody = Type.Object(
  { ...ANY_JOB, execution_node_ids: NodeIds, rewrite: Switch, index_accounts: Switch, dry_run: Switch },
  { additionalProperties: false },
);
const VerifyBody = Type.Object(
  { ...ANY_JOB, sample: Sample, shutdown: Switch, record: Switch },
  { additionalProperties: false },
);

/** A body arrives as text, whatever its content type says. */
export function parseBody(body: unknown): JsonObject {
  const value = parseUserJson(typeof body === 'string' ? body.replace(/^\ufeff/, '') : '', 'the body');
  if (!isObject(value)) throw invalidArgument(`the body must be a JSON object, but is ${quote(value)}`);
  return value;
}

/** Checks an object against a schema. Every field is optional, and one that is null counts as absent. */
export function checkFields<Schema extends TObject>(
  schema: Schema,
  object: JsonObject,
): Partial<Static<Schema>> {
  const given = Object.fromEntries(Object.entries(object).filter(([, value]) => value !== null));
  const error = Value.Errors(Type.Partial(schema as TSchema), given).First();
  if (!error) return given as Partial<Static<Schema>>;
  const name = error.path.slice(1);
  throw invalidArgument(
    Object.hasOwn(schema.properties, name)
      ? `${name} must be ${error.schema.description}, but is ${quote(error.value)}`
      : `unknown field ${quote(name)}; the fields are ${Object.keys(schema.properties).join(', ')}`,
  );
}

export function parseNodeIds(items: unknown[] | undefined, name: string): Id[] | undefined {
  return items?.map((item) => parseId(item, `each item of ${name}`));
}

export function parseJobRequest(body: JsonObject): JobRequest {
  const { type } = body;
  if (type !== 'backfill' && type !== 'verify')
    throw invalidArgument(`type must be "backfill" or "verify", but is ${quote(type)}`);
  const fields: Partial<Static<typeof BackfillBody> & Static<typeof VerifyBody>> = checkFields(
    type === 'backfill' ? BackfillBody : VerifyBody,
    body,
  );
  const { start_height: start, end_height: end } = fields;
  const common = {
    startHeight: start === undefined ? undefined : parseHeightOrOffset(start, 'start_height'),
    endHeight: end === undefined ? undefined : parseHeight(end, 'end_height'),
    crossCheck: fields.cross_check,
  };
  const { sample, shutdown, record, rewrite, index_accounts: indexAccounts, dry_run: dryRun } = fields;
  if (type === 'verify') return { type, ...common, sample, shutdown, record };
  const executionNodeIds = parseNodeIds(fields.execution_node_ids, 'execution_node_ids');
  return { type, ...common, executionNodeIds, rewrite, indexAccounts, dryRun };
}
