import type { VNode } from 'preact';
import { countHeights, formatRanges, type Ranges } from '../../base/ranges.js';
import { counted } from '../../base/text.js';
import type { GapBody } from '../../client/index.js';
import { heightsUpTo, isRemoval, type LastKnownBlock } from '../data/gaps.js';
import { overlaps, percentAt, type Span } from '../data/scale.js';
import type { UnknownSpan } from '../data/unknown-spans.js';
import { formatNumber, formatTime } from '../format.js';
import { Note } from './states.js';

export const GAP_WORDS: Record<GapBody['state'], string> = {
  placeholder: 'no node gave a whole answer',
  missing: 'not fetched yet',
  partial: 'from which some failures were removed',
  pruned: 'removed whole, or skipped by a limit',
  unindexed: 'held, but not in the search index yet',
  no_accounts: 'held without their accounts',
};

interface GapNoteProps {
  readonly incomplete: readonly GapBody[];
  readonly lastKnown?: LastKnownBlock;
}

function lastKnownWords({ height, time }: LastKnownBlock): string {
  if (height < 0) return 'nothing is known yet';
  return `nothing is known after ${time === undefined ? `block ${formatNumber(height)}` : formatTime(time)}`;
}

/** Says whether an answer covers only the known blocks, or only the kept ones. It is undefined if it covers all. */
export function scopeOf(
  incomplete: readonly GapBody[],
  lastKnown?: LastKnownBlock,
): 'known' | 'kept' | undefined {
  if (lastKnown || !incomplete.every(isRemoval)) return 'known';
  return incomplete.length > 0 ? 'kept' : undefined;
}

export const SCOPE_WORDS = { known: 'the blocks that are known', kept: 'what is kept' };

/** Names the heights that an answer could not see. It warns only if some of them are still to be filled. */
export function GapNote({ incomplete, lastKnown }: GapNoteProps): VNode | null {
  const scope = scopeOf(incomplete, lastKnown);
  if (!scope) return null;
  const heightsOf = (test: (gap: GapBody) => boolean): Ranges =>
    heightsUpTo(lastKnown, incomplete.filter(test));
  const unfilled = countHeights(heightsOf((gap) => !isRemoval(gap)));
  const removed = countHeights(heightsOf(isRemoval));
  const byState = Object.entries(GAP_WORDS)
    .map(([state, words]) => ({ words, heights: heightsOf((gap) => gap.state === state) }))
    .filter(({ heights }) => heights.length > 0);
  const blocks = (count: number): string =>
    (incomplete.some(({ joined }) => joined) ? 'up to ' : '') + counted(count, 'block');
  const findings = [
    lastKnown && lastKnownWords(lastKnown),
    unfilled > 0 && `${blocks(unfilled)} may hold more`,
    removed > 0 && `${blocks(removed)} not kept may have held more`,
  ];
  return (
    <details class={scope === 'kept' ? 'gaps small calm' : 'gaps small warn'}>
      <Note as="summary" tone={scope === 'kept' ? 'calm' : 'warn'}>
        {scope === 'kept'
          ? `History not kept: ${blocks(removed)} may have held more`
          : `Incomplete: ${findings.filter(Boolean).join(', and ')}`}
      </Note>
      <ul>
        {byState.map(({ words, heights }) => (
          <li key={words}>
            <b>{blocks(countHeights(heights))}</b>, {words}: <span class="mono">{formatRanges(heights)}</span>
          </li>
        ))}
        {lastKnown && (
          <li>
            <b>Every block</b> from height <span class="mono">{lastKnown.height + 1}</span> on, if there are
            any
          </li>
        )}
        <li>
          <a href="?view=coverage">See coverage and nodes</a>
        </li>
      </ul>
    </details>
  );
}

/** Lies over a chart, so that a time of which nothing is known does not look quiet. */
export function Hatching({ axis, unknown }: { axis: Span; unknown: readonly UnknownSpan[] }): VNode {
  return (
    <>
      {unknown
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
