import type { VNode } from 'preact';
import type { TxErrorsError } from '../../client/index.js';
import type { Timeline } from '../data/history.js';
import type { Horizon } from '../data/horizon.js';
import { overlaps, type Span } from '../data/scale.js';
import { formatNumber, formatSpan, formatStep } from '../format.js';
import { ANY_TIME, hrefOf, type Route } from '../state/route.js';
import { Chart } from './chart.js';
import { GapNote, scopeOf } from './gaps.js';
import { Icon } from './icon.js';
import { Outdated } from './states.js';

interface ChartPanelProps {
  readonly route: Route;
  readonly label: string;
  readonly timeline: Timeline;
  readonly horizon: Horizon | undefined;
  readonly refusal: TxErrorsError | undefined;
}

export function ChartPanel({ route, label, timeline, horizon, refusal }: ChartPanelProps): VNode {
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
          <b>{formatNumber(total)}</b> {scopeOf(timeline.incomplete, horizon)}{' '}
          {total === 1 ? 'failure' : 'failures'}
        </h2>
        <p title={formatSpan(scale)}>
          {label} · per {formatStep(scale.step)}
        </p>
      </div>
      <Chart timeline={timeline} zoom={zoom} />
      {refusal ? <Outdated refusal={refusal} /> : <Completeness timeline={timeline} horizon={horizon} />}
    </section>
  );
}

// Always one line, so that a gap which comes and goes at the tip moves nothing.
function Completeness({ timeline, horizon }: Pick<ChartPanelProps, 'timeline' | 'horizon'>): VNode {
  const { scale, blind, incomplete } = timeline;
  if (incomplete.length > 0 || horizon) return <GapNote incomplete={incomplete} horizon={horizon} />;
  if (blind.some((span) => overlaps(span, scale))) {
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
