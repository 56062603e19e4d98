import { Type } from '@sinclair/typebox';
import { parseHeight } from '../../model/ids.js';
import {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  GroupPageBody,
  RangesPageBody,
  StatusBody,
} from '../../model/schema/bodies.js';
import {
  COUNTS_PARAMETERS,
  GROUPS_PARAMETERS,
  PAGE_PARAMETERS,
  SEARCH_PARAMETERS,
} from '../../model/schema/parameters.js';
import type { Queries } from '../../model/schema/queries.js';
import type { ForwardingContext, Tiers } from '../../read/tiers/tiers.js';
import { withForwarding } from './forwarding.js';
import { disconnectSignal, type AddRoute, type Arguments, type Handler } from './json-route.js';

const block = Type.String({ description: 'A block id or a height' });

export interface ReadSources {
  readonly queriesFor: (forwarding?: ForwardingContext) => Queries;
  readonly tiers: Tiers;
  readonly ranges: (from: number) => Promise<RangesPageBody>;
}

export function addReadRoutes(route: AddRoute, { queriesFor, tiers, ranges }: ReadSources): void {
  const queries = queriesFor();
  const throughTiers =
    (answer: (tiered: Queries, args: Arguments) => Promise<unknown>): Handler =>
    (args, reply) =>
      withForwarding(tiers, reply, (forwarding) =>
        answer(forwarding ? queriesFor(forwarding) : queries, args),
      );

  route(
    '/v1/blocks/:block/transaction_errors',
    {
      summary: 'Every failure of a block',
      tags: ['errors'],
      params: Type.Object({ block }),
      reply: BlockBody,
    },
    throughTiers((tiered, { block = '' }) => tiered.block(block)),
  );
  route(
    '/v1/blocks/:block/transaction_errors/:transaction',
    {
      summary: 'One failure of a block',
      tags: ['errors'],
      params: Type.Object({
        block,
        transaction: Type.String({ description: 'A transaction id or an index' }),
      }),
      reply: EntryBody,
    },
    throughTiers((tiered, { block = '', transaction = '' }) => tiered.entry(block, transaction)),
  );
  route(
    '/v1/transaction_errors/:transaction_id',
    {
      summary: 'Every failure of a transaction id, oldest first',
      tags: ['errors'],
      params: Type.Object({ transaction_id: Type.String({ description: '64 hex digits' }) }),
      parameters: PAGE_PARAMETERS,
      reply: EntryPageBody,
    },
    throughTiers((tiered, { transaction_id: id = '', limit, cursor }) =>
      tiered.transaction(id, { limit, cursor }),
    ),
  );
  route(
    '/v1/transaction_errors',
    {
      summary: 'Search the stored failures',
      tags: ['history'],
      parameters: SEARCH_PARAMETERS,
      reply: EntryPageBody,
    },
    (args, reply) => queries.search(args, disconnectSignal(reply)),
  );
  route(
    '/v1/error_groups',
    {
      summary: 'The failures, grouped by cause',
      tags: ['history'],
      parameters: GROUPS_PARAMETERS,
      reply: GroupPageBody,
    },
    (args, reply) => queries.groups(args, disconnectSignal(reply)),
  );
  route(
    '/v1/error_counts',
    {
      summary: 'The number of failures over time',
      tags: ['history'],
      parameters: COUNTS_PARAMETERS,
      reply: CountsBody,
    },
    (args, reply) => queries.counts(args, disconnectSignal(reply)),
  );
  route(
    '/v1/status',
    { summary: 'What is held and what is lacking', tags: ['operation'], reply: StatusBody },
    () => queries.status(),
  );
  route(
    '/v1/ranges',
    {
      summary: 'The exact heights in each state, which the status may shorten',
      tags: ['operation'],
      parameters: { start_height: 'The first height; 0 unless given' },
      reply: RangesPageBody,
    },
    (args) => ranges(parseHeight(args.start_height ?? 0, 'start_height')),
  );
}
