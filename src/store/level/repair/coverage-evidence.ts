import { normalize, rangesOf, union, type HeightRange, type Ranges } from '../../../base/ranges.js';
import { unlessDamaged } from '../../corruption.js';
import type { RangeKind } from '../../coverage-edit.js';
import type { ChangedSpan } from '../../stream-snapshot.js';
import { decodeChange, decodeRevision } from '../codec/change.js';
import { numberIn, PREFIX, RECEIPTS_KEY } from '../keys.js';
import { lastNumberIn, type Receipt } from '../receipts.js';
import { decodeRange } from '../state.js';
import type { RecoveredKeys } from './recovered-keys.js';
import { mayShareCommit, type Layer } from './sources.js';

/** What a range or a logged change says of some heights, and when it said so. */
export interface Claim extends HeightRange {
  readonly state: 'missing' | 'placeholder' | 'answered' | 'pruned';
  readonly sequence: number;
}

/** What the coverage, the log of changes and the receipts say of the blocks. Each may be incomplete, or out of date. */
export interface CoverageEvidence {
  /** The latest for each height, in order. */
  readonly claims: readonly Claim[];
  /** Such a range claims nothing of one height: its block decides. */
  readonly partial: Ranges;
  /** The lists of the coverage that no block gives. */
  readonly lists: Readonly<Record<'removedHere' | 'skipped' | 'predatesChecks', Ranges>>;
  /** An earlier version of these blocks would look as good as the latest, and be wrong. */
  readonly rewritten: Ranges;
  /** The holes that may have taken part of one of those rewrites. Beneath any other, they are all there. */
  readonly holesInRewrites: readonly Layer[];
  /** The log begins later than the store, so `rewritten` may lack some. */
  readonly isLogShortened: boolean;
  /** Oldest first. */
  readonly receipts: readonly Receipt[];
  /** Those of commits that are later than all that is left. */
  readonly lostReceipts: readonly Receipt[];
  /** Rewrites that the log may no longer tell of, so that any hole may have taken them. */
  readonly unlogged: Ranges;
  /** The blocks that those lost commits rewrote. */
  readonly undone: Ranges;
}

const CLAIMED: Partial<Record<RangeKind | ChangedSpan['after'], Claim['state']>> = {
  complete: 'answered',
  no_accounts: 'answered',
  placeholder: 'placeholder',
  pruned: 'pruned',
};

export function collectCoverageEvidence(
  remains: RecoveredKeys,
  receipts: readonly Receipt[],
): CoverageEvidence {
  const claims: Claim[] = [];
  const ranges = [...remains.wholeUnder(PREFIX.range)].flatMap(({ key, bytes, sequence }) => {
    const range = unlessDamaged(() => decodeRange(key, bytes));
    return range ? { sequence, ...range } : [];
  });
  for (const { kind, from, to, sequence } of ranges) {
    const state = CLAIMED[kind];
    if (state) claims.push({ from, to, state, sequence });
  }

  const rewritten: HeightRange[] = [];
  const addingAccounts = new Set<number>();
  const rewriteDepths = new Set<number>();
  let firstNumber: number | undefined;
  for (const { key, bytes, sequence, depth } of remains.wholeUnder(PREFIX.change)) {
    const change = unlessDamaged(() => decodeChange(bytes));
    if (!change) continue;
    firstNumber ??= numberIn(key);
    if (change.spans.some(isRewrite) || change.retracted.length > 0 || change.rewoundTo !== undefined)
      rewriteDepths.add(depth);
    for (const span of change.spans) {
      const { from, to, before, after } = span;
      claims.push({ from, to, state: CLAIMED[after] ?? 'answered', sequence });
      if (before === 'no_accounts' && after === 'complete') addingAccounts.add(numberIn(key));
      else if (isRewrite(span)) rewritten.push({ from, to });
    }
    for (const { height } of change.retracted) rewritten.push({ from: height, to: height });
    if (change.rewoundTo === undefined) continue;
    const rewound = { from: change.rewoundTo + 1, to: Number.MAX_SAFE_INTEGER };
    rewritten.push(rewound);
    claims.push({ ...rewound, state: 'missing', sequence });
  }

  const of = (wanted: RangeKind): Ranges =>
    normalize(ranges.filter(({ kind }) => kind === wanted).map(({ from, to }) => ({ from, to })));
  const lostReceipts = lostAmong(receipts, remains);
  const isLogWhole =
    firstNumber === 0 && !remains.mayLackUnder(PREFIX.change) && !remains.mayLackUnder(PREFIX.revision);
  return {
    receipts,
    lostReceipts,
    unlogged: isLogWhole ? [] : rewrittenBy(receipts),
    undone: rewrittenBy(lostReceipts),
    claims: latestOf(claims),
    partial: of('partial'),
    lists: { removedHere: of('removedHere'), skipped: of('skipped'), predatesChecks: of('predatesChecks') },
    rewritten: union(rewritten, rangesOf(withTextsChangedIn(addingAccounts, remains))),
    holesInRewrites: remains.holes.filter((hole) =>
      [...rewriteDepths].some((depth) => mayShareCommit(hole, depth)),
    ),
    isLogShortened: firstNumber !== 0,
  };
}

/** Where a hole may have taken the store's own count of them, that proves nothing, and the holes decide. */
function lostAmong(receipts: readonly Receipt[], remains: RecoveredKeys): Receipt[] {
  const found = remains.finder(PREFIX.receipts)(RECEIPTS_KEY);
  if (remains.isInDoubt(RECEIPTS_KEY, found)) return [];
  const last = unlessDamaged(() => lastNumberIn(found?.value)) ?? 0;
  return receipts.filter(({ number }) => number > last);
}

function rewrittenBy(receipts: readonly Receipt[]): Ranges {
  return normalize(receipts.flatMap(({ rewritten }) => rewritten));
}

/** Filling a block, and removing from it, leave all that an earlier version said true. */
function isRewrite({ before, after }: ChangedSpan): boolean {
  if (before === 'pruned') return true;
  return before !== 'missing' && before !== 'placeholder' && after !== 'partial' && after !== 'pruned';
}

/** A rewrite that also brings accounts is logged like the accounts alone. Only the block's revision tells. */
function* withTextsChangedIn(changes: ReadonlySet<number>, remains: RecoveredKeys): Generator<number> {
  for (const { key, bytes } of remains.wholeUnder(PREFIX.revision)) {
    const numbers = unlessDamaged(() => decodeRevision(bytes))?.entries.values() ?? [];
    if ([...numbers].some((number) => changes.has(number))) yield numberIn(key);
  }
}

function latestOf(claims: Claim[]): Claim[] {
  const edges = [...new Set(claims.flatMap(({ from, to }) => [from, to + 1]))].sort((a, b) => a - b);
  const waiting = claims.sort((a, b) => b.from - a.from);
  let open: Claim[] = [];
  return edges.flatMap((from, at) => {
    open = open.filter(({ to }) => to >= from);
    while (waiting.at(-1)?.from === from) open.push(...waiting.splice(-1));
    if (open.length === 0) return [];
    const latest = open.reduce((a, b) => (b.sequence > a.sequence ? b : a));
    return { ...latest, from, to: (edges[at + 1] ?? from) - 1 };
  });
}
