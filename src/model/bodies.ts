import { LRUCache } from 'lru-cache';
import { outline, type Outline } from '../analysis/index.js';
import { BLOCK_DETAILS, FAILURE_DETAILS } from './details-record.js';
import type { BlockHeader } from './ids.js';
import type { TimeRange } from './query/range.js';
import { hasHeader, type BlockRecord, type Entry, type Failure, type LookupFailure } from './records.js';
import type { BlockBody, EntryBody, GroupBody, LookupEntryBody } from './schema/bodies.js';

const LONG_TEXT = 64 * 1024;

/** Reading a very long text keeps everyone waiting, so asking for it again must not. */
const longAnalyses = new LRUCache<string, Outline>({
  max: 16,
  maxSize: 32 * 2 ** 20,
  sizeCalculation: (_analysis, text) => text.length,
});

function analysisOf(text: string): Outline {
  if (text.length < LONG_TEXT) return outline(text);
  const analysis = longAnalyses.get(text) ?? outline(text);
  longAnalyses.set(text, analysis);
  return analysis;
}

type BlockFields = Pick<EntryBody, 'block_id' | 'block_height' | 'block_timestamp'>;

export function blockFields({ id, height, timestamp }: BlockHeader): BlockFields {
  return { block_id: id, block_height: String(height), block_timestamp: timestamp.toISOString() };
}

/** Derived fields are not stored, so they are always those of the present analysis. */
export function entryBody(
  { block_id, block_height, block_timestamp }: BlockFields,
  entry: Entry,
  analysis: Outline | undefined = entry.placeholder ? undefined : analysisOf(entry.errorMessage),
): EntryBody {
  return {
    block_id,
    block_height,
    block_timestamp,
    transaction_id: entry.transactionId,
    index: entry.index,
    error_message: entry.errorMessage,
    executor_id: entry.executorId,
    placeholder: entry.placeholder,
    error_code: analysis?.errorCode ?? null,
    error_codes: analysis?.errorCodes.slice() ?? [],
    error_name: analysis?.errorName ?? null,
    summary: analysis?.summary ?? null,
    contract: analysis?.contract ?? null,
    contracts: analysis?.contracts.slice() ?? [],
    group_id: analysis?.groupId ?? null,
    ...FAILURE_DETAILS.toReply(entry),
  };
}

export function blockBody(block: BlockRecord): BlockBody {
  const fields = blockFields(block);
  return {
    block_id: fields.block_id,
    block_height: fields.block_height,
    block_timestamp: fields.block_timestamp,
    state: block.state,
    source: block.source,
    cross_checked: block.crossChecked,
    ...BLOCK_DETAILS.toReply(block),
    cause: block.cause,
    errors: block.errors.map((entry) => entryBody(fields, entry)),
    omitted: block.omitted?.map(({ index }) => index),
  };
}

export function failureBody(failure: Failure): EntryBody {
  return entryBody(blockFields(failure.block), failure);
}

export function lookupEntryBody(failure: LookupFailure): LookupEntryBody {
  if (hasHeader(failure)) return failureBody(failure);
  const { id = null, height } = failure.block;
  return {
    ...entryBody({ block_id: '', block_height: '', block_timestamp: '' }, { ...failure, index: 0 }),
    block_id: id,
    block_height: height?.toString() ?? null,
    block_timestamp: null,
    index: failure.index ?? null,
  };
}

/** `sample` is any failure of the group that has its text. */
export function groupBody({ count, times }: { count: number; times: TimeRange }, sample: Failure): GroupBody {
  const analysis = analysisOf(sample.errorMessage);
  return {
    group_id: analysis.groupId,
    title: analysis.title,
    error_code: analysis.errorCode,
    contract: analysis.contract,
    count,
    first_seen: new Date(times.from).toISOString(),
    last_seen: new Date(times.to).toISOString(),
    sample: entryBody(blockFields(sample.block), sample, analysis),
  };
}

export function cutTo(maxLength: number | undefined, entry: EntryBody): EntryBody {
  if (maxLength === undefined || entry.error_message.length <= maxLength) return entry;
  return {
    ...entry,
    error_message: entry.error_message.slice(0, maxLength).toWellFormed(),
    message_cut: true,
  };
}
