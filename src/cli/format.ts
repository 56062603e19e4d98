import { formatDuration } from '../base/quantities.js';
import { formatRanges, rangesOf } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { ZERO_ID } from '../flow/ids.js';
import type { BlockBody, EntryBody, GapBody, RangeBody, StatusBody } from '../schema/bodies.js';
import { formatRangeBodies } from '../schema/ranges.js';

export const GAP_WORDS: Record<GapBody['state'], string> = {
  missing: 'are missing',
  placeholder: 'are placeholders',
  partial: 'have had some entries removed',
  pruned: 'were removed',
  unindexed: 'are not in the search index yet',
  no_accounts: 'have no accounts indexed',
};

export function toTheSecond(time: string): string {
  return time.replace(/\.\d+Z$/, 'Z');
}

export function formatRows(rows: readonly [string, string | undefined | null][]): string {
  const shown = rows.filter(([, value]) => value !== undefined && value !== null);
  const width = Math.max(...shown.map(([label]) => label.length));
  return shown.map(([label, value]) => `${label.padEnd(width)}  ${value}`).join('\n');
}

export function formatEntry(entry: EntryBody): string {
  const facts = formatRows([
    ['Transaction', `${entry.transaction_id} (index ${entry.index})`],
    ['Block', `${entry.block_id} (height ${entry.block_height}, ${entry.block_timestamp})`],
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

export function formatEntries(entries: readonly EntryBody[]): string {
  return entries.map(formatEntry).join(`\n\n${'-'.repeat(40)}\n\n`);
}

export function formatBlock(block: BlockBody): string {
  const name = `block ${block.block_height} (${block.block_id})`;
  if (block.errors.length === 0) return `No transaction failed in ${name}.`;
  const { state, cause, errors, omitted = [] } = block;
  const caveat = {
    complete: '',
    placeholder: `\nIt is a placeholder${cause ? `: ${cause}` : ''}.`,
    partial: `\nIt is partial: index ${formatRanges(rangesOf(omitted))} failed, but was removed.`,
  }[state];
  return `${counted(errors.length + omitted.length, 'transaction')} failed in ${name}.${caveat}\n\n${formatEntries(errors)}`;
}

export function formatStatus(status: StatusBody): string {
  const blocks = (count: number, ranges: RangeBody[]): string =>
    count === 0 ? 'none' : `${counted(count, 'block')}: ${formatRangeBodies(ranges)}`;
  const { filling, ranges } = status;
  const timeLeft = filling?.seconds_left ? `, about ${formatDuration(filling.seconds_left * 1000)} left` : '';
  const stored: [string, string | null][] = [
    ['Highest stored', status.highest_height],
    ['Complete up to', status.contiguous_height],
    ['Complete', blocks(status.complete_blocks, ranges.complete)],
    ['Placeholder', blocks(status.placeholder_blocks, ranges.placeholder)],
    ['Missing', blocks(status.missing_blocks, ranges.missing)],
    ['Partial', ranges.partial ? blocks(status.partial_blocks, ranges.partial) : null],
    ['Pruned', ranges.pruned ? blocks(status.pruned_blocks, ranges.pruned) : null],
    ['Failures', status.failures.toLocaleString('en-US')],
    ['Filling', filling && `${filling.blocks_per_second} blocks a second${timeLeft}`],
  ];
  return formatRows([
    ['Chain', status.chain_id ?? 'not known yet'],
    ['Mode', `${status.mode.replace('_', ' ')}${status.paused ? ', paused' : ''}`],
    status.problem ? ['Not ready', status.problem] : ['Outage', status.access_outage],
    ...status.sporks.map((spork): [string, string] => [
      'Spork',
      `from ${spork.root_height}, with ${counted(spork.complete_blocks, 'complete block')}`,
    ]),
    ['Sealed height', status.sealed_height],
    ...(status.mode === 'on_demand' ? [] : stored),
    ...(status.indexers ?? []).map(({ id, alive, paused, duties, leased }): [string, string] => {
      const work = [...duties, ...(leased.length > 0 ? [`heights ${formatRangeBodies(leased)}`] : [])];
      return [
        'Indexer',
        `${id}: ${!alive ? 'silent' : paused ? 'paused' : work.join(', ') || 'standing by'}`,
      ];
    }),
    ...status.execution_nodes.map(({ id, address, state, last_error: error }): [string, string] => [
      'Execution node',
      `${id.slice(0, 8)} at ${address}: ${state}${error ? ` (${error})` : ''}`,
    ]),
  ]);
}
