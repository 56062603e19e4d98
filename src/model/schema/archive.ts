import { Type, type Static } from '@sinclair/typebox';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../details-record.js';
import { BlockBody, EntryBody, RangeBody } from './bodies.js';
import { height, id, integer, list, object, orNull } from './fields.js';
import type { Arguments } from './parameters.js';

export const ArchivedEntry = Type.Object({
  ...Type.Pick(EntryBody, ['index', 'transaction_id', 'error_message', 'executor_id', 'placeholder'])
    .properties,
  ...Type.Partial(Type.Object(FAILURE_DETAILS.properties)).properties,
});
export type ArchivedEntry = Static<typeof ArchivedEntry>;

export const ArchivedBlock = object('All that is stored of a block, and nothing that is derived from it', {
  ...BlockBody.properties,
  accounts_indexed: Type.Boolean(),
  ...Type.Partial(Type.Object(BLOCK_DETAILS.properties)).properties,
  errors: list(ArchivedEntry, 'By index'),
  omitted: Type.Optional(
    list(
      Type.Object({ index: Type.Integer(), transaction_id: id('The failed transaction') }),
      'The failures that retention removed from a partial block',
    ),
  ),
});
export type ArchivedBlock = Static<typeof ArchivedBlock>;

export const ExportPageBody = object('A page of stored blocks', {
  chain_id: orNull(Type.String()),
  sporks: Type.Array(Type.Object({ spork_id: id('Zeros if unknown'), root_height: height('Its root') })),
  intended_range: orNull(RangeBody),
  stored_range: orNull(RangeBody),
  blocks_left: integer('At most this many follow, up to `end_height`'),
  blocks: list(ArchivedBlock, 'By height'),
  partial: list(RangeBody, 'Here a height of this page without a block is pruned'),
  pruned: list(RangeBody, 'Any other height of this page without a block is missing'),
  next_height: orNull(height('Pass it as `start_height` for the next page')),
});
export type ExportPageBody = Static<typeof ExportPageBody>;

export const EXPORT_PARAMETERS = {
  start_height: 'The first height; 0 unless given',
  end_height: 'The last height, included',
};
export type ExportArguments = Arguments<typeof EXPORT_PARAMETERS>;
