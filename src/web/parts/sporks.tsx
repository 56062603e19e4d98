import type { VNode } from 'preact';
import { counted, printable } from '../../base/text.js';
import { percentFilled } from '../../client/body-helpers.js';
import type { StatusBody } from '../../client/index.js';
import type { SporkBody } from '../../model/schema/bodies.js';
import { formatNumber } from '../format.js';
import { describeFilling } from './coverage.js';
import { Panel } from './panel.js';

const NODE_TONES = { up: 'good', unknown: 'warn', down: 'bad', refused: 'bad' };

/** Each spork's share and time left, newest first. */
export function SporksPanel({ status }: { status: StatusBody }): VNode {
  return (
    <Panel title="Sporks" tools="Newest first">
      <ul class="rows">
        {status.sporks.toReversed().map((spork) => (
          <li key={spork.root_height} class="row">
            <span>From height {formatNumber(spork.root_height)}</span>
            {spork.intended_blocks > 0 ? (
              <Share spork={spork} />
            ) : (
              <span class="muted">{counted(spork.complete_blocks, 'complete block')}</span>
            )}
          </li>
        ))}
      </ul>
    </Panel>
  );
}

function Share({ spork }: { spork: SporkBody }): VNode {
  const percent = percentFilled(spork);
  const { filling, placeholder_blocks: placeholders } = spork;
  const lacks = [
    filling && describeFilling(filling),
    placeholders > 0 && counted(placeholders, 'placeholder'),
  ];
  return (
    <>
      <span>
        <b>{percent}%</b> of {counted(spork.intended_blocks, 'block')}
      </span>
      <div class="full-width coverage-bar" aria-hidden="true">
        <i class="missing" style={{ left: 0, width: '100%' }} />
        <i class="complete" style={{ left: 0, width: `${percent}%` }} />
      </div>
      <span class="full-width muted small">{lacks.filter(Boolean).join('; ')}</span>
    </>
  );
}

export function HistoricalNodesPanel({
  nodes,
}: {
  nodes: NonNullable<StatusBody['historical_nodes']>;
}): VNode {
  return (
    <Panel title="Access nodes of past sporks" tools="As of the last call to each">
      <ul class="rows">
        {nodes.map(({ name, state, range, last_error: error }) => (
          <li key={name} class="row">
            <span class="full-width inline">
              <span class={`dot ${NODE_TONES[state]}`} />
              <span class="mono">{name}</span>
              <span class="end muted">{state}</span>
            </span>
            <span class="full-width muted small">
              {range
                ? `Heights ${formatNumber(range.start_height)} – ${formatNumber(range.end_height)}`
                : 'Its heights are not known'}
              {error && `; ${printable(error)}`}
            </span>
          </li>
        ))}
      </ul>
    </Panel>
  );
}
