import type { BlockHeader } from './ids.js';
import type { BlockRecord, Entry, LookupFailure } from './records.js';
import type { ArchivedEntry } from './schema/archive.js';
import type { BlockBody, LookupEntryBody } from './schema/bodies.js';

/** A server's answer as a record. It has no cause, accounts or `omitted`: go by its state. */
export function blockIn(body: BlockBody): BlockRecord {
  const { state, source, cross_checked: crossChecked } = body;
  return { ...headerIn(body), state, source, crossChecked, errors: body.errors.map(entryIn) };
}

export function failureIn(body: LookupEntryBody): LookupFailure {
  const { block_id: id, block_height: height, block_timestamp: time, index } = body;
  const block = {
    id: id ?? undefined,
    height: height === null ? undefined : Number(height),
    timestamp: time === null ? undefined : new Date(time),
  };
  return { ...entryIn({ ...body, index: 0 }), index: index ?? undefined, block };
}

function headerIn(body: BlockBody): BlockHeader {
  return { id: body.block_id, height: Number(body.block_height), timestamp: new Date(body.block_timestamp) };
}

/** Leaves the details out. */
export function entryIn(body: ArchivedEntry | (LookupEntryBody & { index: number })): Entry {
  return {
    transactionId: body.transaction_id,
    index: body.index,
    errorMessage: body.error_message,
    executorId: body.executor_id,
    placeholder: body.placeholder,
  };
}
