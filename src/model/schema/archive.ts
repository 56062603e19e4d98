import { Type, type Static } from '@sinclair/typebox';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../details-record.js';
import { RangeBody } from './bodies.js';
import { height, id, oneOf, orNull, time } from './fields.js';

export const ArchivedEntry = Type.Object({
  index: Type.Integer(),
  transaction_id: id('The failed transaction'),
  error_message: Type.String(),
  executor_id: id('The Execution node that gave the text; zeros if none did'),
  placeholder: Type.Boolean(),
  ...Type.Partial(Type.Object(FAILURE_DETAILS.properties)).properties,
});
export type ArchivedEntry = Static<typeof ArchivedEntry>;

export const ArchivedBlock = Type.Object(
  {
    block_height: height('Its height'),
    block_id: id('The block'),
    block_timestamp: time('Its time'),
    state: oneOf(['complete', 'placeholder', 'partial'], 'A placeholder without errors knows of none'),
    source: oneOf(['execution', 'access', 'import'], 'Where the answer came from'),
    cross_checked: Type.Boolean(),
    accounts_indexed: Type.Boolean(),
    cause: Type.Optional(Type.String({ description: 'Why texts are lacking' })),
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
export type ExportArguments = { readonly [Name in keyof typeof EXPORT_PARAMETERS]?: string | number };
