import { Type, type Static } from '@sinclair/typebox';
import { RANGE_CAUSES } from '../../base/errors.js';
import { BLOCK_DETAILS, FAILURE_DETAILS } from '../details-record.js';
import { boolean, contract, height, id, integer, list, object, oneOf, orNull, text, time } from './fields.js';

const blockFields = {
  block_id: id('The block'),
  block_height: height('Its height'),
  block_timestamp: time('Its time'),
};

export const EntryBody = object('A failed transaction', {
  ...blockFields,
  transaction_id: id('Not unique: a system transaction has the same id in every block'),
  index: integer('The position among all transactions of the block'),
  error_message: text("The node's text, exactly. Contract authors write it: treat it as text"),
  message_cut: Type.Optional(boolean('Only where `max_message_length` has cut the text')),
  executor_id: id('The Execution node that gave the text; zeros if none did'),
  placeholder: boolean('It is known that the transaction failed, but not why'),
  error_code: orNull(integer('The first code in the message, as FCL reads it')),
  error_codes: list(Type.Integer(), 'Each distinct code, in order'),
  error_name: orNull(text("Flow's name for `error_code`")),
  summary: orNull(text('The cause in one line')),
  contract: orNull(contract('Where it failed')),
  contracts: list(Type.String(), 'Every contract in the trace'),
  group_id: orNull(text('The same for all failures with one cause')),
  ...FAILURE_DETAILS.properties,
});
export type EntryBody = Static<typeof EntryBody>;

export const BlockBody = object('Every failure of a block', {
  ...blockFields,
  state: oneOf(
    ['complete', 'placeholder', 'partial'],
    'A placeholder lacks the text of some failures; from a partial block some were removed',
  ),
  source: oneOf(['execution', 'access', 'import'], 'Where the answer came from'),
  cross_checked: boolean('A second source has confirmed which transactions failed'),
  cause: Type.Optional(text('Why the block is a placeholder')),
  ...BLOCK_DETAILS.properties,
  errors: list(EntryBody, 'By index. Empty means that nothing failed'),
  omitted: Type.Optional(
    list(Type.Integer(), 'In a partial block, the indexes of the failures that were removed'),
  ),
});
export type BlockBody = Static<typeof BlockBody>;

const rangeFields = { start_height: height('Included'), end_height: height('Included') };

export const RangeBody = Type.Object(rangeFields);
export type RangeBody = Static<typeof RangeBody>;

export const CoveringRangeBody = Type.Object({
  ...rangeFields,
  joined: Type.Optional(
    boolean('Near ranges were joined to keep the list short, so it covers other heights too'),
  ),
});
export type CoveringRangeBody = Static<typeof CoveringRangeBody>;

export const GapBody = Type.Object({
  ...CoveringRangeBody.properties,
  state: oneOf(
    ['placeholder', 'missing', 'partial', 'pruned', 'unindexed', 'no_accounts'],
    'Tried without a whole answer; not tried yet; some of their entries were removed; removed whole, or skipped by a limit; held, but not in the search index yet; held without the accounts that were asked for',
  ),
});
export type GapBody = Static<typeof GapBody>;

const nextCursor = orNull(text('Pass it as `cursor` for the next page'));
const incomplete = list(GapBody, 'Heights that this answer could not see');

export const EntryPageBody = object('A page of failures', {
  errors: Type.Array(EntryBody),
  next_cursor: nextCursor,
  incomplete,
});
export type EntryPageBody = Static<typeof EntryPageBody>;

export const LookupEntryBody = object(
  'A failed transaction. If its text comes from a result whose block no node has, parts of its place are null',
  {
    ...EntryBody.properties,
    block_id: orNull(blockFields.block_id),
    block_height: orNull(blockFields.block_height),
    block_timestamp: orNull(blockFields.block_timestamp),
    index: orNull(EntryBody.properties.index),
  },
);
export type LookupEntryBody = Static<typeof LookupEntryBody>;

export const LookupPageBody = object("A page of one transaction id's failures", {
  ...EntryPageBody.properties,
  errors: Type.Array(LookupEntryBody),
});
export type LookupPageBody = Static<typeof LookupPageBody>;

export const GroupBody = object('The failures that have one cause, as far as they match the request', {
  group_id: Type.String({ examples: ['5f1c0a9e7b3d2468'] }),
  title: text('The summary, with placeholders for what varies'),
  error_code: orNull(integer("The sample's")),
  contract: orNull(contract('Where they failed')),
  count: Type.Integer(),
  first_seen: time('The earliest of them'),
  last_seen: time('The latest of them'),
  sample: EntryBody,
});
export type GroupBody = Static<typeof GroupBody>;

export const GroupPageBody = object('A page of groups', {
  groups: Type.Array(GroupBody),
  next_cursor: nextCursor,
  incomplete,
});
export type GroupPageBody = Static<typeof GroupPageBody>;

export const CountsBody = object('Failures over time', {
  counts: list(
    Type.Object({ time: time('The start of the interval'), count: Type.Integer() }),
    'Oldest first. Intervals without a known failure are left out',
  ),
  incomplete,
});
export type CountsBody = Static<typeof CountsBody>;

const NodeStatusBody = Type.Object({
  id: id('The Execution node'),
  address: Type.Optional(text('Only in /admin/status')),
  state: oneOf(['up', 'degraded', 'down'], 'Asked in its turn, asked last, or skipped'),
  last_error: orNull(text('Why it is not up')),
  calls_in_flight_limit: integer('Grows while the node answers quickly'),
});

const HistoricalNodeBody = Type.Object({
  name: text('As in the metrics. /admin/status has its address'),
  state: oneOf(
    ['up', 'down', 'refused', 'unknown'],
    'As of the last call; `unknown` until the first has ended',
  ),
  last_error: orNull(text('Why it is not up')),
  range: orNull(RangeBody),
});
export type HistoricalNodeBody = Static<typeof HistoricalNodeBody>;

const FillingBody = Type.Object({
  blocks_left: Type.Integer(),
  blocks_per_second: Type.Number(),
  seconds_left: orNull(Type.Integer()),
});
export type FillingBody = Static<typeof FillingBody>;

const SporkBody = Type.Object({
  spork_id: id('Zeros if not known'),
  root_height: height('Its first block'),
  highest_height: orNull(height('Its highest stored block')),
  intended_blocks: integer('Its heights within the intended range'),
  complete_blocks: Type.Integer(),
  placeholder_blocks: Type.Integer(),
  missing_blocks: Type.Integer(),
  filling: orNull(FillingBody),
});
export type SporkBody = Static<typeof SporkBody>;

const IndexerBody = Type.Object({
  id: text('As in its log. It changes at each start'),
  alive: boolean('False once its leases have expired. On a replica that lags, so it is for all'),
  paused: Type.Boolean(),
  duties: list(
    Type.String(),
    'What it does for all: tip, accounts, alerts, retention, and spork-<first height>',
  ),
  leased: list(CoveringRangeBody, 'The heights that the other indexers leave to it'),
});

export const StatusBody = object('What is held, what is lacking, and how the nodes are', {
  chain_id: orNull(Type.String()),
  mode: oneOf(
    ['indexing', 'on_demand', 'historic', 'offline'],
    'With a store that this or another process fills; nodes alone; a store alone, served or opened by a command',
  ),
  paused: boolean('Indexing was paused through the admin listener'),
  ready: Type.Boolean(),
  problem: orNull(text('Why it is not ready')),
  access_outage: orNull(text('Why indexing cannot follow the chain at present')),
  sporks: list(SporkBody, 'Oldest first'),
  sealed_height: orNull(
    height("The network's head; without an Access node, the highest that the store knows of"),
  ),
  highest_height: orNull(height('The highest block that was stored, even if it has been pruned')),
  highest_timestamp: orNull(time('The time of the highest stored block')),
  contiguous_height: orNull(height('Nothing in the intended range is left to fill up to here')),
  intended_range: orNull(RangeBody),
  complete_blocks: Type.Integer(),
  unchecked_blocks: integer("Complete blocks that rest on one node's word"),
  placeholder_blocks: Type.Integer(),
  missing_blocks: integer('Heights of the intended range that were not tried yet'),
  partial_blocks: integer('Heights among which some entries were removed'),
  pruned_blocks: integer('Heights of which nothing is kept'),
  failures: integer('Stored entries, placeholders included'),
  ranges: Type.Object({
    complete: list(RangeBody, 'Of very many, the first, the last and the longest'),
    placeholder: Type.Array(CoveringRangeBody),
    missing: Type.Array(CoveringRangeBody),
    partial: Type.Optional(list(CoveringRangeBody, 'Absent if there are none, as is the next')),
    pruned: Type.Optional(Type.Array(CoveringRangeBody)),
  }),
  ranges_shortened: Type.Optional(
    boolean('Only if a list of `ranges` is not exact. /v1/ranges has the exact ones'),
  ),
  filling: orNull(FillingBody),
  execution_nodes: list(NodeStatusBody, 'In the order in which they are asked'),
  historical_nodes: Type.Optional(
    list(HistoricalNodeBody, 'Those of --historical-access-addr, in its order'),
  ),
  indexers: Type.Optional(list(IndexerBody, 'The processes that fill a PostgreSQL store')),
  addresses: Type.Optional(
    Type.Record(Type.String(), Type.String(), {
      description: 'Only in /admin/status: those of the Access nodes and other instances, by name',
    }),
  ),
});
export type StatusBody = Static<typeof StatusBody>;

export const RangesPageBody = object(
  'A page of the heights in each state. A range may go on in the next page',
  {
    complete: Type.Array(RangeBody),
    placeholder: Type.Array(RangeBody),
    missing: Type.Array(RangeBody),
    partial: Type.Array(RangeBody),
    pruned: Type.Array(RangeBody),
    next_height: orNull(height('Pass it as `start_height` for the next page')),
  },
);
export type RangesPageBody = Static<typeof RangesPageBody>;

export const HealthBody = object('All is well', { status: Type.String({ examples: ['ok'] }) });

export const ErrorBody = object('No answer; `reason` says why', {
  code: integer('The HTTP status'),
  reason: Type.String({ description: 'For programs', examples: ['not_failed'] }),
  cause: Type.Optional(
    oneOf(
      [...RANGE_CAUSES],
      'With `out_of_range`: the store removed it; it is of another spork; or the store never had it',
    ),
  ),
  uncertain: Type.Optional(
    boolean('With `removed`: no height is known for the id, so it only may be among what was removed'),
  ),
  message: text('For people: the cause and the remedy'),
});
export type ErrorBody = Static<typeof ErrorBody>;
