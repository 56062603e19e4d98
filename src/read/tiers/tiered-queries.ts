import { outOfRange } from '../../base/errors.js';
import type { EntryBody, EntryPageBody } from '../../model/schema/bodies.js';
import type { Queries } from '../../model/schema/queries.js';
import { gapBodies, joinGaps } from '../../model/schema/ranges.js';
import { blockQuestion, entryQuestion, transactionQuestion, type ForwardedQuery } from './forwarded-query.js';
import { newVisit, type ForwardingContext } from './forwarding-context.js';
import type { OwnAnswer, Tiers } from './tiers.js';

/** `local`, with blocks, entries and transaction ids handed over. A `visit` is good for one question. */
export function tieredQueries(local: Queries, tiers: Tiers, visit?: ForwardingContext): Queries {
  const answer = <Body>(
    question: ForwardedQuery<Body>,
    own: Pick<OwnAnswer<Body, Body>, 'ask' | 'isCoveredBy' | 'withGaps'>,
  ): Promise<Body> =>
    tiers.answer(
      question,
      { grade: (body) => question.grade(body), adopt: (body) => body, ...own },
      visit ?? newVisit(),
    );
  return {
    ...local,
    block: (block) => answer(blockQuestion(block), { ask: () => local.block(block) }),
    entry: (block, transaction) =>
      answer(entryQuestion(block, transaction), { ask: () => local.entry(block, transaction) }),
    transaction: (id, page) =>
      answer(transactionQuestion(id, page), {
        async ask() {
          const found = await local.transaction(id, page);
          // A cursor promises more. With nothing after it here, the page before was another instance's.
          if (found.errors.length > 0 || !tiers.hasInstances) return found;
          throw outOfRange('not_held', `no failure of transaction ${id} is held after this cursor`);
        },
        isCoveredBy,
        withGaps: (body, gaps) => ({
          ...body,
          incomplete: joinGaps(body.incomplete, gapBodies(gaps)),
        }),
      }),
  };
}

/** What lies past the end of a page with a cursor is left to the next page. */
function isCoveredBy(page: EntryPageBody, other: EntryPageBody): boolean {
  const places = new Set(other.errors.map(({ block_id, index }) => `${block_id} ${index}`));
  const last = other.next_cursor === null ? undefined : other.errors.at(-1);
  const isLater = ({ block_height, index }: EntryBody): boolean =>
    last !== undefined && (Number(block_height) - Number(last.block_height) || index - last.index) > 0;
  return page.errors.every((entry) => isLater(entry) || places.has(`${entry.block_id} ${entry.index}`));
}
