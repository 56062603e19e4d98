import { formatDuration } from '../base/quantities.js';
import { counted } from '../base/text.js';
import type { RangeBody, StatusBody } from '../model/schema/bodies.js';
import { formatRangeBodies } from '../model/schema/ranges.js';
import { formatRows } from './format.js';

export function formatStatus(status: StatusBody): string {
  const blocks = (count: number, ranges: RangeBody[]): string =>
    count === 0 ? 'none' : `${counted(count, 'block')}: ${formatRangeBodies(ranges)}`;
  const { filling, ranges } = status;
  const timeLeft = filling?.seconds_left ? `, about ${formatDuration(filling.seconds_left * 1000)} left` : '';
  const stored: [string, string | null][] = [
    ['Highest stored', status.highest_height],
    ['Complete up to', status.contiguous_height],
    ['Complete', blocks(status.complete_blocks, ranges.complete)],
    ['Ranges', status.ranges_shortened ? 'too many to list; /v1/ranges has them all' : null],
    [
      'Unchecked',
      status.unchecked_blocks ? `${counted(status.unchecked_blocks, 'block')}, on one node's word` : null,
    ],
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
      `${id.slice(0, 8)}${address ? ` at ${address}` : ''}: ${state}${error ? ` (${error})` : ''}`,
    ]),
    ...Object.entries(status.addresses ?? {}),
  ]);
}
