import type { VNode } from 'preact';
import { countHeights, formatRanges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { GapBody } from '../../schema/bodies.js';
import { heightsUpTo, type BlindSpan } from '../data/blind-spans.js';
import type { Horizon } from '../data/horizon.js';
import { overlaps, percentAt, type Span } from '../data/scale.js';
import { formatTime } from '../format.js';
import { Icon } from './icon.js';

export const GAP_WORDS: Record<GapBody['state'], string> = {
  placeholder: 'no node gave a whole answer',
  missing: 'not fetched yet',
  partial: 'partly removed',
  pruned: 'removed',
  unindexed: 'held, but not in the search index yet',
  no_accounts: 'held without their accounts',
};

interface GapNoteProps {
  readonly incomplete: readonly GapBody[];
  readonly horizon?: Horizon;
}

function horizonWords({ time }: Horizon): string {
  return time === undefined ? 'nothing is known yet' : `nothing is known after ${formatTime(time)}`;
}

/** Names the heights that an answer could not see. */
export function GapNote({ incomplete, horizon }: GapNoteProps): VNode | null {
  if (incomplete.length === 0 && !horizon) return null;
  const blocks = countHeights(heightsUpTo(horizon, incomplete));
  const findings = [
    horizon && horizonWords(horizon),
    blocks > 0 && `${counted(blocks, 'block')} may hold more`,
  ];
  return (
    <details class="gaps">
      <summary class="note warn">
        <Icon name="warning" />
        Incomplete: {findings.filter(Boolean).join(', and ')}
      </summary>
      <ul>
        {Object.entries(GAP_WORDS).map(([state, words]) => {
          const heights = heightsUpTo(
            horizon,
            incomplete.filter((gap) => gap.state === state),
          );
          return (
            heights.length > 0 && (
              <li key={state}>
                <b>{counted(countHeights(heights), 'block')}</b>, {words}:{' '}
                <span class="mono">{formatRanges(heights)}</span>
              </li>
            )
          );
        })}
        {horizon && (
          <li>
            <b>Every block</b> from height <span class="mono">{horizon.height + 1}</span> on, if there are any
          </li>
        )}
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
