import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { parseHeight } from '../../model/ids.js';
import {
  BlockBody,
  CountsBody,
  EntryPageBody,
  GroupPageBody,
  LookupEntryBody,
  LookupPageBody,
  RangesPageBody,
  StatusBody,
} from '../../model/schema/bodies.js';
import {
  COUNTS_PARAMETERS,
  GROUPS_PARAMETERS,
  PAGE_PARAMETERS,
  SEARCH_PARAMETERS,
} from '../../model/schema/parameters.js';
import { disconnectSignal } from '../listener.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
import { lookupHandler, type LookupSources } from './forwarding.js';
import { jsonRoutes } from './json-route.js';

const block = Type.String({ description: 'A block id or a height' });
const transaction = Type.String({ description: 'A transaction id or an index' });

export interface ReadSources extends LookupSources {
  readonly ranges: (from: number) => Promise<RangesPageBody>;
}

export function addReadRoutes(app: FastifyInstance, sources: ReadSources, budget: ReplyBudget): void {
  const queries = sources.queriesFor();

  const lookup = jsonRoutes(app, 'errors', budget);
  lookup(
    '/v1/blocks/:block/transaction_errors',
    { summary: 'Every failure of a block', params: Type.Object({ block }), reply: BlockBody },
    lookupHandler(sources, (tiered, { block = '' }) => tiered.block(block)),
  );
  lookup(
    '/v1/blocks/:block/transaction_errors/:transaction',
    {
      summary: 'One failure of a block',
      params: Type.Object({ block, transaction }),
      reply: LookupEntryBody,
    },
    lookupHandler(sources, (tiered, { block = '', transaction = '' }) => tiered.entry(block, transaction)),
  );
  lookup(
    '/v1/transaction_errors/:transaction_id',
    {
      summary: 'Every failure of a transaction id, oldest first',
      params: Type.Object({ transaction_id: Type.String({ description: '64 hex digits' }) }),
      parameters: PAGE_PARAMETERS,
      reply: LookupPageBody,
    },
    lookupHandler(sources, (tiered, { transaction_id: id = '', ...page }) => tiered.transaction(id, page)),
  );

  const history = jsonRoutes(app, 'history', budget);
  history(
    '/v1/transaction_errors',
    { summary: 'Search the stored failures', parameters: SEARCH_PARAMETERS, reply: EntryPageBody },
    (args, { raw }) => queries.search(args, disconnectSignal(raw)),
  );
  history(
    '/v1/error_groups',
    { summary: 'The failures, grouped by cause', parameters: GROUPS_PARAMETERS, reply: GroupPageBody },
    (args, { raw }) => queries.groups(args, disconnectSignal(raw)),
  );
  history(
    '/v1/error_counts',
    { summary: 'The number of failures over time', parameters: COUNTS_PARAMETERS, reply: CountsBody },
    (args, { raw }) => queries.counts(args, disconnectSignal(raw)),
  );

  const operation = jsonRoutes(app, 'operation', budget);
  operation('/v1/status', { summary: 'What is held and what is lacking', reply: StatusBody }, () =>
    queries.status(),
  );
  operation(
    '/v1/ranges',
    {
      summary: 'The exact heights in each state, which the status may shorten',
      parameters: { start_height: 'The first height; 0 unless given' },
      reply: RangesPageBody,
    },
    (args) => sources.ranges(parseHeight(args.start_height ?? 0, 'start_height')),
  );
}
