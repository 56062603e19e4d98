import { Type } from '@sinclair/typebox';
import { TypeCompiler } from '@sinclair/typebox/compiler';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../../model/details-record.js';
import type { BlockRecord, Entry } from '../../model/records.js';
import { entryIn } from '../../model/records-in-bodies.js';
import { ArchivedBlock, ArchivedEntry } from '../../model/schema/archive.js';
import { validateBlock } from '../../model/validate-block.js';
import { schemaError, Hex } from './manifest.js';

/** The public schema, with the limits that it leaves out. `validateBlock` checks what no schema can. */
const StrictBlock = Type.Object({
  ...ArchivedBlock.properties,
  block_height: Type.String({ pattern: '^(0|[1-9]\\d{0,15})$' }),
  block_id: Hex,
  state: Type.Union([Type.Literal('complete'), Type.Literal('placeholder'), Type.Literal('partial')]),
  source: Type.Union([Type.Literal('execution'), Type.Literal('access'), Type.Literal('import')]),
  errors: Type.Array(Type.Object({ ...ArchivedEntry.properties, transaction_id: Hex, executor_id: Hex })),
});
const checker = TypeCompiler.Compile(StrictBlock);

/** The fields keep one order, and unknown details are left out, so that equal blocks always give equal bytes. */
export function encodeBlock(block: BlockRecord): ArchivedBlock {
  return {
    block_height: String(block.height),
    block_id: block.id,
    block_timestamp: block.timestamp.toISOString(),
    state: block.state,
    source: block.source,
    cross_checked: block.crossChecked,
    accounts_indexed: block.accountsIndexed === true,
    cause: block.cause,
    ...BLOCK_DETAILS.toJson(block),
    errors: block.errors.map(encodeEntry),
    omitted: block.omitted?.map(({ index, transactionId }) => ({ index, transaction_id: transactionId })),
  };
}

function encodeEntry(entry: Entry): ArchivedEntry {
  return {
    index: entry.index,
    transaction_id: entry.transactionId,
    error_message: entry.errorMessage,
    executor_id: entry.executorId,
    placeholder: entry.placeholder,
    ...FAILURE_DETAILS.toJson(entry),
  };
}

/** Accepts only what a store would accept. Otherwise it throws an `Error` that names the field at fault. */
export function decodeBlock(json: unknown): BlockRecord {
  if (!checker.Check(json)) throw new Error(schemaError(StrictBlock, json));
  const { cause, omitted, state } = json;
  if (cause !== undefined && (cause === '' || !cause.isWellFormed() || state === 'complete'))
    throw new Error('cause is invalid');
  const timestamp = new Date(json.block_timestamp);
  // `Date` also takes other forms, and lets a day run over into the next month.
  if (timestamp.toJSON() !== json.block_timestamp) throw new Error('block_timestamp is invalid');
  const block: BlockRecord = {
    id: json.block_id,
    height: Number(json.block_height),
    timestamp,
    state,
    source: json.source,
    crossChecked: json.cross_checked,
    errors: json.errors.map((entry) => Object.assign(entryIn(entry), FAILURE_DETAILS.fromJson(entry))),
    ...(json.accounts_indexed && { accountsIndexed: true }),
    ...(cause && { cause }),
    ...(omitted && {
      omitted: omitted.map(({ index, transaction_id: transactionId }) => ({ index, transactionId })),
    }),
    ...BLOCK_DETAILS.fromJson(json),
  };
  const problem = validateBlock(block, block.height);
  if (problem) throw new Error(problem);
  return block;
}
