import { BLOCK_DETAILS } from '../model/details-record.js';
import type { StatusBody } from '../model/schema/bodies.js';
import { PAGE_LIMIT } from '../model/schema/parameters.js';
import type { Queries } from '../model/schema/queries.js';
import { gapBodies } from '../model/schema/ranges.js';
import type { Lookups } from '../read/lookup/lookup.js';
import { blockFields, entryBody, failureBody } from '../model/bodies.js';
import type { Search } from '../read/search/search.js';
import { encodeCursor, decodeCursor } from './transaction-cursor.js';

/** Answers from this process, in the public shapes. Its callers go through `parsingQueries`. */
export function localQueries(
  { lookup, search }: { lookup: Lookups; search: Search },
  status: () => Promise<StatusBody>,
): Queries {
  return {
    async block(ref) {
      const block = await lookup.block(ref);
      const { state, source, cause, crossChecked } = block;
      const fields = blockFields(block);
      return {
        block_id: fields.block_id,
        block_height: fields.block_height,
        block_timestamp: fields.block_timestamp,
        state,
        source,
        cross_checked: crossChecked,
        ...BLOCK_DETAILS.toReply(block),
        cause,
        errors: block.errors.map((entry) => entryBody(fields, entry)),
        omitted: block.omitted?.map(({ index }) => index),
      };
    },
    async entry(block, transaction) {
      return failureBody(await lookup.entry(block, transaction));
    },
    async transaction(transactionId, { limit = PAGE_LIMIT.default, cursor } = {}) {
      const after = cursor === undefined ? undefined : decodeCursor(cursor);
      const { failures, next, incomplete } = await lookup.transaction(transactionId, {
        limit: Number(limit),
        after,
      });
      return {
        errors: failures.map(failureBody),
        next_cursor: next ? encodeCursor(next) : null,
        incomplete: gapBodies(incomplete),
      };
    },
    search: (args, signal) => search.failures(args, signal),
    groups: (args, signal) => search.groups(args, signal),
    counts: (args, signal) => search.counts(args, signal),
    status,
  };
}
