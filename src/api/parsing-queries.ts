import { invalidArgument } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { quote } from '../base/text.js';
import { parseBlockRef, parseId, parseTransactionRef } from '../model/ids.js';
import { checkNames, parseLimit } from '../model/query/arguments.js';
import { PAGE_PARAMETERS } from '../model/schema/parameters.js';
import type { Queries } from '../model/schema/queries.js';

/** What REST, the command line and the library ask. Ids and heights reach `queries` in one spelling, or not at all. */
export function parsingQueries(queries: Queries): Queries {
  return {
    block: async (block) => queries.block(parseBlockRef(block, 'block')),
    entry: async (block, transaction) =>
      queries.entry(parseBlockRef(block, 'block'), parseTransactionRef(transaction, 'transaction')),
    async transaction(id, page) {
      const { limit, cursor } = parametersIn(page);
      checkNames(Object.keys(page ?? {}), PAGE_PARAMETERS, 'a lookup by transaction id');
      return queries.transaction(parseId(id, 'transaction_id'), {
        limit: parseLimit(limit),
        cursor: cursor === undefined ? undefined : String(cursor),
      });
    },
    search: async (args, signal) => queries.search(parametersIn(args), signal),
    groups: async (args, signal) => queries.groups(parametersIn(args), signal),
    counts: async (args, signal) => queries.counts(parametersIn(args), signal),
    status: () => queries.status(),
  };
}

function parametersIn<Parameters extends object>(given: Parameters | undefined): Partial<Parameters> {
  if (given === undefined) return {};
  if (isObject(given)) return given;
  throw invalidArgument(`the parameters must be an object, such as { limit: 10 }, but are ${quote(given)}`);
}
