import type { VNode } from 'preact';
import { formatDuration } from '../../base/quantities.js';
import { clip, countHeights, hull, union, type HeightRange, type Ranges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { StatusBody } from '../../client/index.js';
import type { FillingBody } from '../../model/schema/bodies.js';
import { rangeIn, rangesIn } from '../../model/schema/ranges.js';
import { isRemoval } from '../data/gaps.js';
import { haltOf } from '../data/health.js';
import { formatNumber, formatShare, shortId } from '../format.js';
import { Panel } from './panel.js';
import { Note } from './states.js';

const NODE_TONES = { up: 'good', degraded: 'warn', down: 'bad' };

export const STATE_NAMES = {
  complete: 'complete',
  placeholder: 'placeholder',
  missing: 'missing',
  partial: 'partly removed',
  pruned: 'not kept',
};

const STATES = Object.keys(STATE_NAMES) as (keyof typeof STATE_NAMES)[];
const CELLS = 400;
const NODES_IN_BRIEF = 3;

/** Rounds ranges outwards to cells, so that one block among millions shows, and a million gaps stay cheap. */
function cellsOf(ranges: Ranges, { from, to }: HeightRange): Ranges {
  const cell = (height: number): number => (CELLS * (height - from)) / (to - from + 1);
  return union(
    ranges.map((range) => ({ from: Math.floor(cell(range.from)), to: Math.ceil(cell(range.to + 1)) - 1 })),
  );
}

export function CoverageBar({ status }: { status: StatusBody }): VNode {
  const intended = status.intended_range && rangeIn(status.intended_range);
  const whole = intended ?? hull(STATES.flatMap((state) => rangesIn(status.ranges[state])));
  if (!whole) {
    const why = status.mode === 'on_demand' ? 'This server keeps no store.' : 'No block is stored yet.';
    return <p class="coverage muted">{why}</p>;
  }
  const parts = STATES.filter((state) => status.ranges[state]).map((state) => {
    const heights = clip(rangesIn(status.ranges[state]), whole);
    // A joined range covers more heights than have its state.
    return {
      state,
      count: Math.min(countHeights(heights), status[`${state}_blocks`]),
      cells: cellsOf(heights, whole),
    };
  });
  const [complete, ...others] = parts;
  // A shortened list leaves complete heights out. In the intended range they are all that have no other state.
  if (complete && status.ranges_shortened) {
    const rest = others.reduce((left, { count }) => left - count, countHeights([whole]));
    complete.count = Math.max(complete.count, Math.min(rest, status.complete_blocks));
  }
  const removed = parts.filter(isRemoval);
  // The share tells how much is left to fill, so what was removed on purpose does not lower it.
  const total = removed.reduce((left, { count }) => left - count, countHeights([whole]));
  const kept = status.ranges.partial ? 'Partly kept' : 'Nothing kept';
  const label = parts.map(({ state, count }) => `${formatNumber(count)} ${STATE_NAMES[state]}`).join(', ');
  // Later layers lie on top. The newest complete range is drawn again, or millions of removed blocks would hide it.
  const newest = { state: 'complete', cells: cellsOf(rangesIn(status.ranges.complete.slice(-1)), whole) };
  const unfilled = others.filter((part) => !isRemoval(part));
  const layers = [
    ...parts.slice(0, 1),
    ...removed.toReversed(),
    ...(removed.length > 0 ? [newest] : []),
    ...unfilled,
  ];
  return (
    <div class="coverage stack muted">
      <p>
        <b class="figure">{total > 0 ? formatShare(complete?.count ?? 0, total) : kept}</b>
        {total > 0 && ` of ${counted(total, 'block')}${removed.length > 0 ? ' to keep whole' : ''}`}
      </p>
      <div class="coverage-bar" role="img" aria-label={`Blocks: ${label}`}>
        {layers.flatMap(({ state, cells }) =>
          cells.map(({ from, to }) => (
            <i
              class={state}
              style={{ left: `${(100 * from) / CELLS}%`, width: `${(100 * (to - from + 1)) / CELLS}%` }}
            />
          )),
        )}
      </div>
      <div class="inline spread tiny">
        <span>{formatNumber(whole.from)}</span>
        <span>{formatNumber(whole.to)}</span>
      </div>
      <ul class="inline wrap tiny" aria-hidden="true">
        {parts.map(({ state, count }) => (
          <li class="inline">
            <span class={`swatch ${state}`} /> {formatNumber(count)} {STATE_NAMES[state]}
          </li>
        ))}
      </ul>
    </div>
  );
}

/** Says what the indexer is doing, unless it is simply keeping up. */
export function activityOf(status: StatusBody): string | undefined {
  const { filling } = status;
  const halt = haltOf(status);
  if (halt || !filling) return halt?.reason;
  return `Filling: ${describeFilling(filling)}`;
}

export function describeFilling({ blocks_left: blocks, seconds_left: seconds }: FillingBody): string {
  return `${counted(blocks, 'block')} left${seconds === null ? '' : `, about ${formatDuration(1000 * seconds)}`}`;
}

export function noNodesWords({ mode, indexers = [] }: StatusBody): string {
  const alive = indexers.filter((indexer) => indexer.alive).length;
  if (indexers.length > 0) return `${counted(alive, 'indexer')} at work; this server asks no Execution node.`;
  return mode === 'historic' ? 'A historic store asks no Execution node.' : 'No Execution node is in use.';
}

export function NodeState({ id, state }: StatusBody['execution_nodes'][number]): VNode {
  return (
    <span class="full-width inline">
      <span class={`dot ${NODE_TONES[state]}`} />
      <span class="mono" title={id}>
        {shortId(id)}
      </span>
      <span class="end muted">{state}</span>
    </span>
  );
}

export function CoveragePanel({ status }: { status: StatusBody }): VNode {
  const nodes = status.execution_nodes;
  const up = nodes.filter(({ state }) => state === 'up');
  // Those in trouble come first, so that the brief list cannot hide them.
  const brief = [...nodes.filter(({ state }) => state !== 'up'), ...up].slice(0, NODES_IN_BRIEF);
  const nodesUp = `${up.length} of ${counted(nodes.length, 'Execution node')} up when last asked`;
  const activity = activityOf(status);
  return (
    <Panel title="Coverage" tools={<a href="?view=coverage">Details</a>}>
      <CoverageBar status={status} />
      <ul class="nodes-brief small" aria-label="Execution nodes">
        {brief.map((node) => (
          <li key={node.id}>
            <NodeState {...node} />
          </li>
        ))}
      </ul>
      <Note tone={activity ? 'warn' : undefined}>
        <span class="one-line" title={activity}>
          {activity ?? (nodes.length > 0 ? nodesUp : noNodesWords(status))}
        </span>
      </Note>
    </Panel>
  );
}
