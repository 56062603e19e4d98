import type { BlockRecord, Failure } from '../../model/records.js';
import { blockIn, failureIn } from '../../model/records-in-bodies.js';
import type { BlockBody, EntryBody } from '../../model/schema/bodies.js';
import type { Lookups } from '../lookup/lookup.js';
import { blockQuestion, entryQuestion, gradeBlock, gradeEntries } from './forwarded-query.js';
import { newVisit, type ForwardingContext } from './forwarding-context.js';
import type { Tiers } from './tiers.js';

export type TextLookups = Pick<Lookups, 'block' | 'entry'>;

/** For gRPC and the gateway, which have no room for accounts. A `visit` is good for one question. */
export function tieredLookups(local: TextLookups, tiers: Tiers, visit?: ForwardingContext): TextLookups {
  if (!tiers.hasInstances) return local;
  return {
    block: (block) =>
      tiers.answer<BlockRecord, BlockBody>(
        blockQuestion(block),
        {
          ask: () => local.block(block),
          grade: gradeBlock,
          adopt: (body) => ({ ...blockIn(body), cause: body.cause }),
        },
        visit ?? newVisit(),
      ),
    entry: (block, transaction) =>
      tiers.answer<Failure, EntryBody>(
        entryQuestion(block, transaction),
        {
          ask: () => local.entry(block, transaction),
          grade: (failure) => gradeEntries([failure]),
          adopt: failureIn,
        },
        visit ?? newVisit(),
      ),
  };
}
