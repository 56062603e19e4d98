import { hasCode } from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import { counted } from '../../base/text.js';
import { areIndexersSilent, percentFilled } from '../../client/body-helpers.js';
import { requestJson } from '../../client/http.js';
import type { FillingBody, RangeBody, SporkBody, StatusBody } from '../../model/schema/bodies.js';
import { formatRangeBodies } from '../../model/schema/ranges.js';
import { formatRows, type Row } from '../format.js';
import type { Invocation } from '../invocation.js';
import { adminEndpoint } from '../remote.js';
import { complain, print, printJson } from '../terminal.js';
import { withQueries } from '../with-queries.js';

export function run(invocation: Invocation): Promise<number> {
  const { json, check, server } = invocation.config;
  return withQueries(invocation, async (queries) => {
    const status = await queries.status().catch((error: unknown) => {
      // The public listener is tried first, so that it never gets the token.
      if (!server || !hasCode(error, 'unknown_route', 'unauthorized')) throw error;
      return requestJson<StatusBody>(adminEndpoint(server, invocation.config), 'admin/status', 'ranges');
    });
    if (json) printJson(status);
    else print(formatStatus(status));
    const problems = check ? problemsOf(status) : [];
    problems.forEach(complain);
    return problems.length > 0 ? 1 : 0;
  });
}

/** Lists what fails `--check`. Lag shows as missing heights at the top of the range. */
function problemsOf(status: StatusBody): string[] {
  const { problem, ranges, intended_range: intended, mode } = status;
  const problems = problem ? [problem] : [];
  if (!intended && mode !== 'on_demand') problems.push('nothing has been indexed yet');
  if (areIndexersSilent(status)) problems.push('no indexer is alive, or this is a replica that lags');
  if (ranges.missing.length > 0) problems.push(`missing heights: ${formatRangeBodies(ranges.missing)}`);
  if (ranges.placeholder.length > 0)
    problems.push(`placeholder heights: ${formatRangeBodies(ranges.placeholder)}`);
  return problems;
}

function formatStatus(status: StatusBody): string {
  const blocks = (count: number, ranges: RangeBody[]): string =>
    count === 0 ? 'none' : `${counted(count, 'block')}: ${formatRangeBodies(ranges)}`;
  const { filling, ranges, addresses = {}, historical_nodes: historical = [] } = status;
  const stored: Row[] = [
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
    ['Filling', filling && describeFilling(filling)],
  ];
  return formatRows([
    ['Chain', status.chain_id ?? 'not known yet'],
    ['Mode', `${status.mode.replace('_', ' ')}${status.paused ? ', paused' : ''}`],
    status.problem ? ['Not ready', status.problem] : ['Outage', status.access_outage],
    ...status.sporks.map((spork): Row => ['Spork', describeSpork(spork)]),
    ['Sealed height', status.sealed_height],
    ...(status.mode === 'on_demand' ? [] : stored),
    ...(status.indexers ?? []).map(({ id, alive, paused, duties, leased }): Row => {
      const work = [...duties, ...(leased.length > 0 ? [`heights ${formatRangeBodies(leased)}`] : [])];
      return [
        'Indexer',
        `${id}: ${!alive ? 'silent' : paused ? 'paused' : work.join(', ') || 'standing by'}`,
      ];
    }),
    ...status.execution_nodes.map(({ id, address, state, last_error: error }): Row => [
      'Execution node',
      `${id.slice(0, 8)}${address ? ` at ${address}` : ''}: ${state}${error ? ` (${error})` : ''}`,
    ]),
    ...historical.map(({ name, state, last_error: error, range }): Row => {
      const heights = range ? `heights ${formatRangeBodies([range])}` : 'heights not known';
      const address = addresses[name] ? `${addresses[name]}, ` : '';
      return [name, `${address}${heights}: ${state}${error ? ` (${error})` : ''}`];
    }),
    ...Object.entries(addresses).filter(([name]) => !historical.some((node) => node.name === name)),
  ]);
}

function describeSpork(spork: SporkBody): string {
  const { root_height: root, complete_blocks: complete, intended_blocks: intended, filling } = spork;
  const share = intended > 0 ? `${percentFilled(spork)}% of ${counted(intended, 'block')}` : undefined;
  const state = [share ?? counted(complete, 'complete block'), filling && describeFilling(filling)];
  return `from ${root}: ${state.filter(Boolean).join(', ')}`;
}

function describeFilling({ blocks_per_second: rate, seconds_left: left }: FillingBody): string {
  return `${rate} blocks a second${left ? `, about ${formatDuration(left * 1000)} left` : ''}`;
}
