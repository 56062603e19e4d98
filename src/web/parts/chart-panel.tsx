import type { VNode } from 'preact';
import type { TxErrorsError } from '../../client/index.js';
import type { LastKnownBlock } from '../data/gaps.js';
import type { FailureHistory, Timeline } from '../data/history.js';
import { overlaps, type Span } from '../data/scale.js';
import { formatNumber, formatSpan, formatStep } from '../format.js';
import { ANY_TIME, hrefOf, type Route } from '../state/route.js';
import { Chart } from './chart.js';
import { GapNote, scopeOf } from './gaps.js';
import { Icon } from './icon.js';
import { Outdated } from './states.js';

interface ChartPanelProps {
  readonly route: Route;
  readonly history: FailureHistory;
  readonly timeline: Timeline;
  readonly error: TxErrorsError | undefined;
}

export function ChartPanel({
  route,
  history: { period, lastKnown },
  timeline,
  error,
}: ChartPanelProps): VNode {
  const { scale, bars } = timeline;
  const total = bars.reduce((sum, count) => sum + count, 0);
  const zoom = ({ from, to }: Span): string =>
    hrefOf({
      ...route,
      ...ANY_TIME,
      start_time: new Date(from).toISOString(),
      end_time: new Date(to - 1).toISOString(),
    });
  return (
    <section class="panel chart-area" aria-label="Failures over time">
      <div class="chart-head">
        <h2>
          <b>{formatNumber(total)}</b> {scopeOf(timeline.incomplete, lastKnown)}{' '}
          {total === 1 ? 'failure' : 'failures'}
        </h2>
        <p title={formatSpan(scale)}>
          {period.label} · per {formatStep(scale.step)}
        </p>
      </div>
      <Chart timeline={timeline} zoom={zoom} />
      {error ? <Outdated error={error} /> : completeness(timeline, lastKnown)}
    </section>
  );
}

// This always takes one line, so that the layout stays still when a gap at the tip comes and goes.
function completeness(
  { scale, unknown, incomplete }: Timeline,
  lastKnown: LastKnownBlock | undefined,
): VNode {
  if (incomplete.length > 0 || lastKnown) return <GapNote incomplete={incomplete} lastKnown={lastKnown} />;
  if (unknown.some((span) => overlaps(span, scale))) {
    return (
      <p class="note">
        <span class="swatch outside" />
        No gaps in the stored blocks. Nothing is known of the hatched time, which is outside the store.
      </p>
    );
  }
  return (
    <p class="note">
      <Icon name="check" />
      No gaps: every block in this time is counted.
    </p>
  );
}
