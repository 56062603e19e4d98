import type { VNode } from 'preact';
import { counted, printable } from '../../base/text.js';
import type { StatusBody } from '../../client/index.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { isRemoval, removedHeights } from '../data/gaps.js';
import { formatNumber, shortId } from '../format.js';
import { activityOf, CoverageBar, NODE_TONES, noNodesWords, STATE_NAMES } from '../parts/coverage.js';
import { GAP_WORDS } from '../parts/gaps.js';
import { Fact, Panel } from '../parts/panel.js';
import { Empty } from '../parts/states.js';
import { useTitle } from '../state/navigation.js';
import { hrefOf } from '../state/route.js';

const MOST_RANGES = 100;
const MODES = {
  indexing: 'Serves a store that is being filled',
  on_demand: 'Asks the nodes on demand, and stores nothing',
  historic: 'Serves a historic store',
  offline: 'Serves a store, without nodes',
};

export function CoverageView({ status }: { status: StatusBody }): VNode {
  useTitle('Coverage and nodes');
  const { placeholder, missing, partial } = status.ranges;
  const hasRemoved = removedHeights(status).length > 0;
  const activity = activityOf(status);
  return (
    <>
      <div class="view-head">
        <h1>Coverage and nodes</h1>
      </div>
      <div class="with-aside">
        <div class="stack">
          <Panel title="Coverage">
            <CoverageBar status={status} />
            <p class={activity ? 'note warn' : 'note'}>{activity ?? 'Ready'}</p>
          </Panel>
          <Nodes status={status} />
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
              <p class="note">
                These were removed, or skipped because of a retention limit, and are not being fetched.
                {partial && ' A partly removed range may also hold blocks that are whole, or gone.'}
              </p>
            </Panel>
          )}
        </div>
        <Panel title="This server">
          <dl class="facts">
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
            {status.sporks.map(({ root_height: root, complete_blocks: blocks }) => (
              <Fact name={`Spork from height ${formatNumber(root)}`}>
                {counted(blocks, 'complete block')}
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
    <Panel title="Execution nodes" tools={<span class="muted">As of the last call to each</span>}>
      {status.execution_nodes.length === 0 && <Empty title={noNodesWords(status)} />}
      <ul class="rows">
        {status.execution_nodes.map(({ id, state, last_error: error }) => (
          <li key={id} class="row plain-row">
            <span class="mono" title={id}>
              {shortId(id)}
            </span>
            <span class="labelled">
              <span class={`dot ${NODE_TONES[state]}`} /> {state}
            </span>
            <span class="muted">{error && printable(error)}</span>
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
          <li key={`${state} ${from}`} class="row plain-row">
            <span>
              {link(from)}
              {to > from && <> – {link(to)}</>}
            </span>
            <span class="labelled">
              <span class={`swatch ${state}`} /> {STATE_NAMES[state]}
            </span>
            <span class="muted">
              {isJoined && 'some of '}
              {counted(to - from + 1, 'block')}, {GAP_WORDS[state]}
            </span>
          </li>
        ))}
      </ul>
      {ranges.length > MOST_RANGES && (
        <p class={ranges.every(isRemoval) ? 'note' : 'note warn'}>
          And {counted(ranges.length - MOST_RANGES, 'more range')}.
        </p>
      )}
    </>
  );
}
