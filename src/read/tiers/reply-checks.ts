import { Type } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { MAX_INDEX } from '../../model/ids.js';
import { orNull } from '../../model/schema/fields.js';
import {
  BlockBody,
  EntryBody,
  EntryPageBody,
  type LookupEntryBody,
  type LookupPageBody,
} from '../../model/schema/bodies.js';

// These schemas narrow the public ones to the fields that callers rely on. Other fields pass unchecked,
// so that an instance of an older or a newer version is understood.

const { block_id, block_height, block_timestamp, index, error_message, placeholder } = EntryBody.properties;
const Id = { ...block_id, pattern: '^[0-9a-f]{64}$' };
const Height = { ...block_height, pattern: '^\\d{1,16}$' };
const Index = { ...index, minimum: 0, maximum: MAX_INDEX };
const header = { block_id: Id, block_height: Height, block_timestamp };

const EntryReply = Type.Object({
  ...header,
  transaction_id: Id,
  index: Index,
  executor_id: Id,
  placeholder,
  error_message: { ...error_message, minLength: 1 },
  message_cut: Type.Optional(Type.Literal(false)),
});
/** A text from a result whose block no node has comes without the block's time, and may lack the rest of its place. */
const BareReply = Type.Object({
  ...EntryReply.properties,
  block_id: orNull(Id),
  block_height: orNull(Height),
  block_timestamp: Type.Null(),
  index: orNull(Index),
});
const LookupReply = Type.Union([EntryReply, BareReply]);
const errors = Type.Array(EntryReply);
const BlockReply = Type.Object({
  ...header,
  errors,
  omitted: Type.Optional(Type.Array(Index)),
  unknown_outcomes: BlockBody.properties.unknown_outcomes,
});
const PageReply = Type.Object({
  errors: Type.Array(LookupReply),
  next_cursor: EntryPageBody.properties.next_cursor,
  incomplete: Type.Array(Type.Object({ start_height: Height, end_height: Height })),
});

export function isEntryBody(body: unknown): body is LookupEntryBody {
  return Value.Check(LookupReply, body) && hasValidTime(body);
}

export function isEntryPageBody(body: unknown): body is LookupPageBody {
  return Value.Check(PageReply, body) && body.errors.every(hasValidTime);
}

/** The state must agree with the entries, so that no short list passes as complete. */
export function isBlockBody(body: unknown): body is BlockBody {
  if (!Value.Check(BlockReply, body) || !('state' in body)) return false;
  const isInOrder = body.errors.every(
    (entry, position) =>
      entry.block_id === body.block_id &&
      entry.block_height === body.block_height &&
      entry.index > (body.errors[position - 1]?.index ?? -1),
  );
  if (!isInOrder || ![body, ...body.errors].every(hasValidTime)) return false;
  if (body.omitted?.length) return body.state === 'partial';
  const isUnknown = body.unknown_outcomes?.some((outcome) => outcome.transaction_id);
  return (
    body.state === (isUnknown || body.errors.some((entry) => entry.placeholder) ? 'placeholder' : 'complete')
  );
}

function hasValidTime({ block_timestamp: time }: { block_timestamp: string | null }): boolean {
  return time === null || !Number.isNaN(Date.parse(time));
}
