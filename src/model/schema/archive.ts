import { Type, type Static } from '@sinclair/typebox';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../details-record.js';
import { BlockBody, EntryBody, RangeBody } from './bodies.js';
import { height, id, orNull } from './fields.js';
import type { Arguments } from './parameters.js';

export const ArchivedEntry = Type.Object({
  ...Type.Pick(EntryBody, ['index', 'transaction_id', 'error_message', 'executor_id', 'placeholder'])
    .properties,
  ...Type.Partial(Type.Object(FAILURE_DETAILS.properties)).properties,
});
export type ArchivedEntry = Static<typeof ArchivedEntry>;

export const ArchivedBlock = Type.Object(
  {
    ...BlockBody.properties,
    accounts_indexed: Type.Boolean(),
    ...Type.Partial(Type.Object(BLOCK_DETAILS.properties)).properties,
    errors: Type.Array(ArchivedEntry, { description: 'By index' }),
    omitted: Type.Optional(
      Type.Array(Type.Object({ index: Type.Integer(), transaction_id: id('The failed transaction') }), {
        description: 'The failures that retention removed from a partial block',
      }),
    ),
  },
  { description: 'All that is stored of a block, and nothing that is derived from it' },
);
export type ArchivedBlock = Static<typeof ArchivedBlock>;

export const ExportPageBody = Type.Object(
  {
    chain_id: orNull(Type.String()),
    sporks: Type.Array(Type.Object({ spork_id: id('Zeros if unknown'), root_height: height('Its root') })),
    intended_range: orNull(RangeBody),
    stored_range: orNull(RangeBody),
    blocks_left: Type.Integer({ description: 'At most this many follow, up to `end_height`' }),
    blocks: Type.Array(ArchivedBlock, { description: 'By height' }),
    partial: Type.Array(RangeBody, { description: 'Here a height of this page without a block is pruned' }),
    pruned: Type.Array(RangeBody, {
      description: 'Any other height of this page without a block is missing',
    }),
    next_height: orNull(height('Pass it as `start_height` for the next page')),
  },
  { description: 'A page of stored blocks' },
);
export type ExportPageBody = Static<typeof ExportPageBody>;

export const EXPORT_PARAMETERS = {
  start_height: 'The first height; 0 unless given',
  end_height: 'The last height, included',
};
export type ExportArguments = Arguments<typeof EXPORT_PARAMETERS>;
