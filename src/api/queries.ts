import { invalidArgument, outOfRange } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { quote } from '../base/text.js';
import { blockBody, lookupEntryBody } from '../model/bodies.js';
import {
  parseBlockRef,
  parseId,
  parseTransactionRef,
  type BlockRef,
  type TransactionRef,
} from '../model/ids.js';
import { checkNames, parseLimit } from '../model/query/arguments.js';
import type { LookupEntryBody, LookupPageBody, StatusBody } from '../model/schema/bodies.js';
import { PAGE_PARAMETERS } from '../model/schema/parameters.js';
import type { Queries } from '../model/schema/queries.js';
import { gapBodies } from '../model/schema/ranges.js';
import { decodePosition, encodePosition } from '../read/cursors.js';
import type { Lookups } from '../read/lookup/lookup.js';
import type { Search } from '../read/search/search.js';
import { transactionQuery } from '../read/tiers/forwarded-query.js';
import type { ForwardingContext, TieredLookups, Tiers } from '../read/tiers/tiers.js';

export interface QueryParts {
  readonly lookup: Lookups;
  readonly search: Search;
  /** Without it, no lookup is forwarded. */
  readonly tiers?: Tiers;
  readonly status: () => Promise<StatusBody>;
}

/**
 * What REST, the command line and the library ask. It parses their arguments, and answers in the public shapes.
 * A `forwarding` context is good for one lookup.
 */
export function createQueries(
  { lookup, search, tiers, status }: QueryParts,
  forwarding?: ForwardingContext,
): Queries {
  const tiered: TieredLookups = tiers?.wrap(lookup, forwarding) ?? lookup;
  const entry = async (ref: BlockRef, transaction: TransactionRef): Promise<LookupEntryBody> => {
    const failure = await tiered.entry(
      parseBlockRef(ref, 'block'),
      parseTransactionRef(transaction, 'transaction'),
    );
    return failure.body ?? lookupEntryBody(failure);
  };
  return {
    async block(ref) {
      const block = await tiered.block(parseBlockRef(ref, 'block'));
      return block.body ?? blockBody(block);
    },
    entry: entry as Queries['entry'],
    async transaction(transactionId, args) {
      const given = parametersIn(args);
      checkNames(Object.keys(given), PAGE_PARAMETERS, 'a lookup by transaction id');
      const id = parseId(transactionId, 'transaction_id');
      const limit = parseLimit(given.limit);
      const cursor = given.cursor === undefined ? undefined : String(given.cursor);
      const askLocally = async (): Promise<LookupPageBody> => {
        const after = cursor === undefined ? undefined : decodePosition(cursor);
        const { failures, next, incomplete } = await lookup.transaction(id, { limit, after });
        // A cursor promises more failures. If none follows it here, the page before came from another instance.
        if (failures.length === 0 && tiers?.hasInstances)
          throw outOfRange('not_held', `no failure of transaction ${id} is held after this cursor`);
        return {
          errors: failures.map(lookupEntryBody),
          next_cursor: next ? encodePosition(next) : null,
          incomplete: gapBodies(incomplete),
        };
      };
      return tiers?.answer(transactionQuery(id, { limit, cursor }), askLocally, forwarding) ?? askLocally();
    },
    search: async (args, signal) => search.failures(parametersIn(args), signal),
    groups: async (args, signal) => search.groups(parametersIn(args), signal),
    counts: async (args, signal) => search.counts(parametersIn(args), signal),
    status,
  };
}

function parametersIn<Parameters extends object>(given: Parameters | undefined): Partial<Parameters> {
  if (given === undefined) return {};
  if (isObject(given)) return given;
  throw invalidArgument(`the parameters must be an object, such as { limit: 10 }, but are ${quote(given)}`);
}
