import { invalidArgument } from '../../base/errors.js';
import { WITHHELD } from '../../base/text.js';
import type { BlockRef, Id } from '../../model/ids.js';
import { tryParsePastedHeight, tryParsePastedId } from '../../model/pasted.js';
import type { BlockBody, LookupEntryBody, LookupPageBody } from '../../model/schema/bodies.js';
import { PAGE_LIMIT } from '../../model/schema/parameters.js';
import type { Queries } from '../../model/schema/queries.js';
import { formatRangeBodies, joinGaps } from '../../model/schema/ranges.js';
import { transactionOrBlock } from '../either-id.js';
import { formatBlock, formatEntries, formatEntry } from '../format.js';
import type { Invocation } from '../invocation.js';
import { complain, print, printJson } from '../terminal.js';
import { withQueries } from '../with-queries.js';

/** Exits 1 if the answer holds a placeholder, or lacks a removed entry. */
export function run(invocation: Invocation): Promise<number> {
  return withQueries(invocation, lookupFor(invocation));
}

const limit = PAGE_LIMIT.max;

function lookupFor({ config, argument, isTyped }: Invocation): (queries: Queries) => Promise<number> {
  const { tx, index, json } = config;
  if (tx !== undefined && index !== undefined) throw invalidArgument('give --tx or --index, not both');
  const subject = argument === undefined ? undefined : parseSubject(argument);
  if (subject !== undefined && isTyped('block'))
    throw invalidArgument(
      'give the block as the argument or as --block, not both; a transaction in it follows --tx',
    );
  if (subject !== undefined && subject === tx)
    throw invalidArgument('give the transaction as the argument or as --tx, not both');
  const block = subject ?? config.block;
  const transaction = tx ?? index;
  if (block === undefined) {
    if (tx === undefined)
      throw invalidArgument(
        'get needs a transaction id, a block id or a height; --tx or --index picks a transaction of a block, as in: get 1042 --index 3',
      );
    return async (queries) => printTransaction(queries, tx, await queries.transaction(tx, { limit }), json);
  }
  if (transaction !== undefined)
    return async (queries) => printEntry(await queries.entry(block, transaction), json);
  if (typeof subject !== 'string') return async (queries) => printBlock(await queries.block(block), json);
  return async (queries) => {
    const found = await transactionOrBlock(queries, subject, { limit });
    return 'state' in found ? printBlock(found, json) : printTransaction(queries, subject, found, json);
  };
}

function parseSubject(text: string): BlockRef {
  const subject = tryParsePastedId(text) ?? tryParsePastedHeight(text);
  if (subject !== undefined) return subject;
  throw invalidArgument(
    `the argument of get must be an id of 64 hex digits, a height, or a link with one, but is another text of ${text.length} characters ${WITHHELD}`,
  );
}

function printBlock(body: BlockBody, json: boolean): number {
  if (json) printJson(body);
  else print(formatBlock(body));
  return body.state === 'complete' ? 0 : 1;
}

function printEntry(body: LookupEntryBody, json: boolean): number {
  if (json) printJson(body);
  else print(formatEntry(body));
  return body.placeholder ? 1 : 0;
}

async function printTransaction(
  queries: Queries,
  transactionId: Id,
  firstPage: LookupPageBody,
  json: boolean,
): Promise<number> {
  let page = firstPage;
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
