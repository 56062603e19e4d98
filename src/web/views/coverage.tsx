import type { VNode } from 'preact';
import { counted, printable } from '../../base/text.js';
import type { StatusBody } from '../../client/index.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { isRemoval, removedHeights } from '../data/gaps.js';
import { formatNumber } from '../format.js';
import { activityOf, CoverageBar, NodeState, noNodesWords, STATE_NAMES } from '../parts/coverage.js';
import { GAP_WORDS } from '../parts/gaps.js';
import { Fact, Panel, ViewHead } from '../parts/panel.js';
import { HistoricalNodesPanel, SporksPanel } from '../parts/sporks.js';
import { Empty, Note } from '../parts/states.js';
import { hrefOf } from '../state/route.js';

const MOST_RANGES = 100;
const MODES = {
  indexing: 'Serves a store that is being filled',
  on_demand: 'Asks the nodes on demand, and stores nothing',
  historic: 'Serves a historic store',
  offline: 'Serves a store, without nodes',
};

export function CoverageView({ status }: { status: StatusBody }): VNode {
  const { placeholder, missing, partial } = status.ranges;
  const hasRemoved = removedHeights(status).length > 0;
  const activity = activityOf(status);
  return (
    <>
      <ViewHead title="Coverage and nodes" />
      <div class="with-aside">
        <div class="stack">
          <Panel title="Coverage">
            <CoverageBar status={status} />
            <Note tone={activity ? 'warn' : undefined}>{activity ?? 'Ready'}</Note>
          </Panel>
          {status.sporks.length > 0 && status.mode !== 'on_demand' && <SporksPanel status={status} />}
          <Nodes status={status} />
          {status.historical_nodes && <HistoricalNodesPanel nodes={status.historical_nodes} />}
          {status.intended_range && (
            <Panel title="Gaps">
              {placeholder.length + missing.length === 0 && (
                <Empty title="No gaps">
                  Every block of the store’s range is complete{hasRemoved && ', but for those below'}.
                </Empty>
              )}
              <RangeRows status={status} states={['placeholder', 'missing']} />
            </Panel>
          )}
          {hasRemoved && (
            <Panel title="History not kept">
              <RangeRows status={status} states={['partial', 'pruned']} />
              <Note>
                These were removed, or skipped because of a retention limit, and are not being fetched.
                {partial && ' A partly removed range may also hold blocks that are whole, or gone.'}
              </Note>
            </Panel>
          )}
        </div>
        <Panel title="This server">
          <dl class="stack facts">
            <Fact name="Chain">{status.chain_id ?? 'Not known yet'}</Fact>
            <Fact name="Mode">{MODES[status.mode]}</Fact>
            {status.sealed_height && <Fact name="Sealed height">{formatNumber(status.sealed_height)}</Fact>}
            {status.mode !== 'on_demand' && (
              <Fact name="Stored failures">{formatNumber(status.failures)}</Fact>
            )}
            {status.unchecked_blocks > 0 && (
              <Fact name="Unchecked">{counted(status.unchecked_blocks, 'block')}, on one node’s word</Fact>
            )}
            {status.indexers?.map(({ id, alive, paused, duties }) => (
              <Fact name={`Indexer ${id}`}>
                {!alive ? 'Silent' : paused ? 'Paused' : ['History', ...duties].join(', ')}
              </Fact>
            ))}
          </dl>
        </Panel>
      </div>
    </>
  );
}

function Nodes({ status }: { status: StatusBody }): VNode {
  return (
    <Panel title="Execution nodes" tools="As of the last call to each">
      {status.execution_nodes.length === 0 && <Empty title={noNodesWords(status)} />}
      <ul class="rows">
        {status.execution_nodes.map((node) => (
          <li key={node.id} class="row">
            <NodeState {...node} />
            <span class="full-width muted small">{node.last_error && printable(node.last_error)}</span>
          </li>
        ))}
      </ul>
    </Panel>
  );
}

interface RangeRowsProps {
  readonly status: StatusBody;
  readonly states: readonly Exclude<keyof StatusBody['ranges'], 'complete'>[];
}

function RangeRows({ status, states }: RangeRowsProps): VNode {
  const ranges = states
    .flatMap((state) =>
      (status.ranges[state] ?? []).map((body) => ({ ...rangeIn(body), isJoined: body.joined, state })),
    )
    .sort((a, b) => a.from - b.from);
  const link = (height: number): VNode => (
    <a href={hrefOf({ block: String(height) })}>{formatNumber(height)}</a>
  );
  return (
    <>
      <ul class="rows">
        {ranges.slice(0, MOST_RANGES).map(({ from, to, isJoined, state }) => (
          <li key={`${state} ${from}`} class="row">
            <span>
              {link(from)}
              {to > from && <> – {link(to)}</>}
            </span>
            <span class="inline">
              <span class={`swatch ${state}`} /> {STATE_NAMES[state]}
            </span>
            <span class="full-width muted small">
              {isJoined && 'some of '}
              {counted(to - from + 1, 'block')}, {GAP_WORDS[state]}
            </span>
          </li>
        ))}
      </ul>
      {ranges.length > MOST_RANGES && (
        <Note tone={ranges.every(isRemoval) ? 'calm' : 'warn'}>
          And {counted(ranges.length - MOST_RANGES, 'more range')}.
        </Note>
      )}
    </>
  );
}
