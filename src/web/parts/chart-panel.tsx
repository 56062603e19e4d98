import type { VNode } from 'preact';
import type { TxErrorsError } from '../../client/index.js';
import type { FailureHistory, Timeline } from '../data/history.js';
import { overlaps } from '../data/scale.js';
import { formatNumber, formatSpan, formatStep } from '../format.js';
import type { Route } from '../state/route.js';
import { Chart } from './chart.js';
import { GapNote, scopeOf } from './gaps.js';
import { Icon } from './icon.js';
import { Note, Outdated } from './states.js';

interface ChartPanelProps {
  readonly route: Route;
  readonly history: FailureHistory;
  readonly timeline: Timeline;
  readonly error: TxErrorsError | undefined;
}

export function ChartPanel({ route, history, timeline, error }: ChartPanelProps): VNode {
  const { period, lastKnown } = history;
  const { scale, bars, unknown, incomplete } = timeline;
  const scope = scopeOf(incomplete, lastKnown);
  const hasOutside = unknown.some((span) => overlaps(span, scale));
  const total = bars.reduce((sum, count) => sum + count, 0);
  return (
    <section class="panel" aria-label="Failures over time">
      <div class="chart-head inline wrap spread muted">
        <h2>
          <b class="figure">{formatNumber(total)}</b> {scope} {total === 1 ? 'failure' : 'failures'}
        </h2>
        <p class="small" title={formatSpan(scale)}>
          {period.label} · per {formatStep(scale.step)}
        </p>
      </div>
      <Chart timeline={timeline} route={route} />
      {/* There is always one note, so that the layout stays still when a gap at the tip comes and goes. */}
      <Outdated error={error} />
      {!error && <GapNote incomplete={incomplete} lastKnown={lastKnown} />}
      {!error && !scope && (
        <Note>
          {hasOutside ? <span class="swatch outside" /> : <Icon name="check" />}
          {hasOutside
            ? 'No gaps in the stored blocks. Nothing is known of the hatched time, which is outside the store.'
            : 'No gaps: every block in this time is counted.'}
        </Note>
      )}
    </section>
  );
}
