import type { VNode } from 'preact';
import type { GroupBody } from '../../client/index.js';
import { api } from '../data/api.js';
import type { FailureHistory } from '../data/history.js';
import { barsOf, intervalOf, scaleOf, TREND_BARS } from '../data/scale.js';
import { formatNumber, formatStep } from '../format.js';
import { useLoad } from '../state/load.js';
import { Hatching } from './gaps.js';

/** A small chart of one group, to its own scale. */
export function Trend({ group, history }: { group: GroupBody; history: FailureHistory }): VNode {
  const scale = scaleOf(history.period.axis, TREND_BARS);
  const query = { ...history.query, group_id: group.group_id, interval: intervalOf(scale) };
  const { value, error } = useLoad(
    `trend ${group.group_id}`,
    async () => barsOf(scale, TREND_BARS, (await api.counts(query)).counts),
    JSON.stringify([scale, group.count]),
  );
  if (!value || error) return <span class="trend absent muted tiny">{error && 'no trend'}</span>;
  const peak = Math.max(...value.bars);
  const label = `Trend: at most ${formatNumber(peak)} per ${formatStep(value.scale.step)}`;
  return (
    <span class="trend" role="img" aria-label={label} title={label}>
      <Hatching axis={value.scale} unknown={history.timeline?.unknown ?? []} />
      {value.bars.map((bar) => (
        <i style={{ height: bar > 0 ? `max(2px, ${(100 * bar) / peak}%)` : '0' }} />
      ))}
    </span>
  );
}
