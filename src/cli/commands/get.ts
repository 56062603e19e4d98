import { invalidArgument } from '../../base/errors.js';
import type { Config } from '../../config/options.js';
import type { Id } from '../../model/ids.js';
import { PAGE_LIMIT } from '../../model/schema/parameters.js';
import type { Queries } from '../../model/schema/queries.js';
import { formatRangeBodies, joinGaps } from '../../model/schema/ranges.js';
import { formatBlock, formatEntries, formatEntry } from '../format.js';
import type { Invocation } from '../invocation.js';
import { complain, print, printJson } from '../terminal.js';
import { withQueries } from '../with-queries.js';

/** Exits 1 if the answer holds a placeholder, or lacks a removed entry. */
export function run(invocation: Invocation): Promise<number> {
  return withQueries(invocation, lookupFor(invocation.config));
}

function lookupFor({ block, tx, index, json }: Config): (queries: Queries) => Promise<number> {
  if (tx !== undefined && index !== undefined) throw invalidArgument('give --tx or --index, not both');
  if (block === undefined) {
    if (tx === undefined)
      throw invalidArgument(
        'get needs --tx <id>, or --block <id or height> with an optional --tx or --index',
      );
    return (queries) => printTransaction(queries, tx, json);
  }
  const show = <Body>(body: Body, format: (body: Body) => string): void =>
    json ? printJson(body) : print(format(body));
  const transaction = tx ?? index;
  return async (queries) => {
    if (transaction === undefined) {
      const body = await queries.block(block);
      show(body, formatBlock);
      return body.state === 'complete' ? 0 : 1;
    }
    const body = await queries.entry(block, transaction);
    show(body, formatEntry);
    return body.placeholder ? 1 : 0;
  };
}

async function printTransaction(queries: Queries, transactionId: Id, json: boolean): Promise<number> {
  const limit = PAGE_LIMIT.max;
  let page = await queries.transaction(transactionId, { limit });
  const { errors } = page;
  let { incomplete } = page;
  while (page.next_cursor) {
    page = await queries.transaction(transactionId, { limit, cursor: page.next_cursor });
    errors.push(...page.errors);
    // Retention can open a gap between two pages.
    incomplete = joinGaps(incomplete, page.incomplete);
  }
  if (json) printJson({ errors, next_cursor: null, incomplete });
  else print(formatEntries(errors));
  if (!json && incomplete.length > 0) {
    complain(
      `note: heights ${formatRangeBodies(incomplete)} are not complete, so another failure of this id could lie there`,
    );
  }
  return errors.some(({ placeholder }) => placeholder) ? 1 : 0;
}
