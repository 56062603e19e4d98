import { groupBy } from '../base/collections.js';
import { formatRanges, rangesOf } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { ZERO_ID } from '../model/ids.js';
import type { BlockBody, GapBody, LookupEntryBody, RangeBody } from '../model/schema/bodies.js';
import { formatRangeBodies } from '../model/schema/ranges.js';

const GAP_WORDS: Partial<Record<string, string>> = {
  missing: 'are missing',
  placeholder: 'are placeholders',
  partial: 'have had some entries removed',
  pruned: 'are not kept',
  unindexed: 'are not in the search index yet',
  no_accounts: 'have no accounts indexed',
} satisfies Record<GapBody['state'], string>;

/** Says what is wrong with some heights, in one sentence for each state. A newer server may give other states. */
export function describeGaps(gaps: readonly (RangeBody & { state: string })[]): string[] {
  return [...groupBy(gaps, ({ state }) => state)].map(
    ([state, ranges]) => `heights ${formatRangeBodies(ranges)} ${GAP_WORDS[state] ?? `are ${state}`}`,
  );
}

/** A list shows this in place of a placeholder's summary. */
export const PLACEHOLDER_WORDS = '(a placeholder: the reason is not known yet)';

/** A report shows at most this many ranges of each list of heights. */
export const RANGES_SHOWN = 50;

export function toTheSecond(time: string): string {
  return time.replace(/\.\d+Z$/, 'Z');
}

/** A label and its value. A row without a value is left out. */
export type Row = readonly [string, string | undefined | null];

export function formatRows(rows: readonly Row[]): string {
  const shown = rows.filter(([, value]) => value !== undefined && value !== null);
  const width = Math.max(...shown.map(([label]) => label.length));
  return shown.map(([label, value]) => `${label.padEnd(width)}  ${value}`).join('\n');
}

function describeBlockOf({
  block_id: id,
  block_height: height,
  block_timestamp: time,
}: LookupEntryBody): string {
  const facts = [
    height !== null && `height ${height}`,
    time ?? (id ? 'no node has given this block' : 'the node does not name it'),
  ];
  return `${id ?? 'not known'} (${facts.filter(Boolean).join(', ')})`;
}

export function formatEntry(entry: LookupEntryBody): string {
  const facts = formatRows([
    ['Transaction', entry.transaction_id + (entry.index === null ? '' : ` (index ${entry.index})`)],
    ['Block', describeBlockOf(entry)],
    ['Cause', entry.summary],
    ['Code', entry.error_code === null ? null : `${entry.error_code} ${entry.error_name ?? ''}`.trim()],
    ['Contract', entry.contract],
    ['Group', entry.group_id],
    ['Payer', entry.payer],
    ['Proposer', entry.proposer],
    ['Authorizers', entry.authorizers?.join(', ') || null],
    ['Executor', entry.executor_id === ZERO_ID ? undefined : entry.executor_id],
  ]);
  const message = entry.placeholder
    ? 'failed (a placeholder: no node has given the reason yet)'
    : entry.error_message;
  return `${facts}\n\n${message.replace(/\n+$/, '')}`;
}

export function formatEntries(entries: readonly LookupEntryBody[]): string {
  return entries.map(formatEntry).join(`\n\n${'-'.repeat(40)}\n\n`);
}

export function formatBlock(block: BlockBody): string {
  const name = `block ${block.block_height} (${block.block_id})`;
  const unknown = block.unknown_outcomes?.map(({ index, transaction_id: id }) =>
    id ? `index ${index}` : 'the system transaction',
  );
  const open = unknown ? `\nNo node says how these ended: ${unknown.join(', ')}.` : '';
  if (block.state === 'complete' && block.errors.length === 0)
    return `No ${unknown ? 'user ' : ''}transaction failed in ${name}.${open}`;
  const { state, cause, errors, omitted = [] } = block;
  const caveat = {
    complete: '',
    placeholder: `\nIt is a placeholder${cause ? `: ${cause}` : ''}.`,
    partial: `\nIt is partial: index ${formatRanges(rangesOf(omitted))} failed, but was removed.`,
  }[state];
  return `${counted(errors.length + omitted.length, 'transaction')} failed in ${name}.${caveat}${open}\n\n${formatEntries(errors)}`;
}
