import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { counted } from '../../base/text.js';
import type { Timeline } from '../data/history.js';
import { ceilingOf, overlaps, percentAt, ticksOf, type Span } from '../data/scale.js';
import { formatCompact, formatSpan, formatTick, iso } from '../format.js';
import { ANY_TIME, hrefOf, type Route } from '../state/route.js';
import { Hatching } from './gaps.js';

const MOST_TICKS = 8;
/** A label that is nearer to the edge than this many percent would be cut. */
const TICK_MARGIN = 3;

function describe({ unknown }: Timeline, span: Span, count: number): string {
  const failures = counted(count, 'failure');
  const touching = unknown.filter((candidate) => overlaps(candidate, span));
  if (touching.some(({ kind }) => kind === 'gap')) return count > 0 ? `At least ${failures}` : 'Not known';
  if (touching.some(({ kind }) => kind === 'removed'))
    return count > 0 ? `At least ${failures}; history not kept` : 'Not known: history not kept';
  if (touching.length === 0) return failures;
  return count > 0 ? `${failures} in the stored part` : 'Outside the store, in whole or part';
}

/** Each bar is a link that zooms in. The bars share one tab stop, and arrow keys move among them. */
export function Chart({ timeline, route }: { timeline: Timeline; route: Route }): VNode {
  const { scale, bars, unknown } = timeline;
  const [tabStop, setTabStop] = useState(Infinity);
  const ceiling = ceilingOf(Math.max(...bars));
  const onKeyDown = (event: KeyboardEvent): void => {
    const bar = event.target as HTMLElement;
    const next = {
      ArrowLeft: bar.previousElementSibling,
      ArrowRight: bar.nextElementSibling,
      Home: bar.parentElement?.firstElementChild,
      End: bar.parentElement?.lastElementChild,
    }[event.key];
    // With Alt, the arrows are the browser's Back and Forward.
    if (event.altKey || event.metaKey || !(next instanceof HTMLElement)) return;
    event.preventDefault();
    next.focus();
  };
  const ticks = ticksOf(scale, MOST_TICKS).filter(
    (time) => Math.abs(percentAt(scale, time) - 50) < 50 - TICK_MARGIN,
  );
  return (
    <div class="chart muted">
      <div class="y-axis" aria-hidden="true">
        {[ceiling, ceiling / 2, 0].map((value) => (
          <span>{formatCompact(value)}</span>
        ))}
      </div>
      <div class="plot">
        <Hatching axis={scale} unknown={unknown} />
        <div
          class="bars"
          role="group"
          aria-label="Bars: arrow keys move, Enter zooms in"
          onKeyDown={onKeyDown}
        >
          {bars.map((count, position) => {
            const from = scale.from + position * scale.step;
            const span = { from, to: from + scale.step };
            const words = describe(timeline, span, count);
            return (
              <a
                key={from}
                class="bar"
                href={hrefOf({ ...route, ...ANY_TIME, start_time: iso(from), end_time: iso(span.to - 1) })}
                tabIndex={position === Math.min(tabStop, bars.length - 1) ? 0 : -1}
                aria-label={`${formatSpan(span)}: ${words}`}
                onFocus={() => setTabStop(position)}
              >
                {count > 0 && <i style={{ height: `${(100 * count) / ceiling}%` }} />}
                <span class="popup tiny" style={position < bars.length / 2 ? { right: 0 } : { left: 0 }}>
                  <b>{words}</b>
                  {formatSpan(span)}
                </span>
              </a>
            );
          })}
        </div>
      </div>
      <div class="x-axis" aria-hidden="true">
        {ticks.map((time, position) => (
          <span class={position % 2 ? 'wide-only' : ''} style={{ left: `${percentAt(scale, time)}%` }}>
            {formatTick(time)}
          </span>
        ))}
      </div>
    </div>
  );
}
