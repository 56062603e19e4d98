import type { Lookups } from '../../lookup/lookup.js';
import type { BlockHeader } from '../../flow/ids.js';
import type { BlockBody, EntryBody } from '../../schema/bodies.js';
import type { BlockRecord, Entry, Failure } from '../../store/records.js';
import { blockQuestion, entryQuestion, gradeBlock, gradeEntries } from './questions.js';
import type { Tiers } from './tiers.js';
import { newVisit, type Visit } from './visit.js';

export type TextLookups = Pick<Lookups, 'block' | 'entry'>;

/** For gRPC and the gateway, which have no room for accounts. A `visit` is good for one question. */
export function tieredLookups(local: TextLookups, tiers: Tiers, visit?: Visit): TextLookups {
  return {
    block: (block) =>
      tiers.answer<BlockRecord, BlockBody>(
        blockQuestion(block),
        { ask: () => local.block(block), grade: gradeBlock, adopt: blockOf },
        visit ?? newVisit(),
      ),
    entry: (block, transaction) =>
      tiers.answer<Failure, EntryBody>(
        entryQuestion(block, transaction),
        {
          ask: () => local.entry(block, transaction),
          grade: (failure) => gradeEntries([failure]),
          adopt: (body) => ({ ...entryOf(body), block: headerIn(body) }),
        },
        visit ?? newVisit(),
      ),
  };
}

/** A partial block lacks `omitted` here, because REST does not give the ids. Go by its state. */
function blockOf(body: BlockBody): BlockRecord {
  const { state, source, cross_checked: crossChecked, cause } = body;
  return { ...headerIn(body), state, source, crossChecked, cause, errors: body.errors.map(entryOf) };
}

function headerIn(body: BlockBody | EntryBody): BlockHeader {
  return { id: body.block_id, height: Number(body.block_height), timestamp: new Date(body.block_timestamp) };
}

function entryOf(body: EntryBody): Entry {
  return {
    transactionId: body.transaction_id,
    index: body.index,
    errorMessage: body.error_message,
    executorId: body.executor_id,
    placeholder: body.placeholder,
  };
}
