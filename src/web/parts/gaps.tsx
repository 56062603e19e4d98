import type { VNode } from 'preact';
import { countHeights, formatRanges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { GapBody } from '../../schema/bodies.js';
import { heightsOf, type BlindSpan } from '../data/blind-spans.js';
import { overlaps, percentAt, type Span } from '../data/scale.js';
import { Icon } from './icon.js';

export const GAP_WORDS: Record<GapBody['state'], string> = {
  placeholder: 'no node gave a whole answer',
  missing: 'not fetched yet',
  unindexed: 'held, but not in the search index yet',
  no_accounts: 'held without their accounts',
};

/** Names the heights that an answer could not see. */
export function GapNote({ incomplete }: { incomplete: readonly GapBody[] }): VNode | null {
  if (incomplete.length === 0) return null;
  const states = [...new Set(incomplete.map(({ state }) => state))];
  return (
    <details class="gaps">
      <summary class="note warn">
        <Icon name="warning" />
        Incomplete: {counted(countHeights(heightsOf(incomplete)), 'block')} may hold more
      </summary>
      <ul>
        {states.map((state) => {
          const heights = heightsOf(incomplete.filter((gap) => gap.state === state));
          return (
            <li key={state}>
              <b>{counted(countHeights(heights), 'block')}</b>, {GAP_WORDS[state]}:{' '}
              <span class="mono">{formatRanges(heights)}</span>
            </li>
          );
        })}
      </ul>
      <a href="?view=coverage">See coverage and nodes</a>
    </details>
  );
}

/** Lies over a chart, so that a time of which nothing is known does not look quiet. */
export function Hatching({ axis, blind }: { axis: Span; blind: readonly BlindSpan[] }): VNode {
  return (
    <>
      {blind
        .filter((span) => overlaps(span, axis))
        .map(({ kind, from, to }) => (
          <span
            class={`hatch ${kind}`}
            style={{ left: `${percentAt(axis, from)}%`, right: `${100 - percentAt(axis, to)}%` }}
          />
        ))}
    </>
  );
}
