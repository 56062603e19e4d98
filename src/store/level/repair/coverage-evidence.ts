import { groupBy } from '../../../base/collections.js';
import { normalize, rangesOf, union, type HeightRange, type Ranges } from '../../../base/ranges.js';
import { unlessDamaged } from '../../corruption.js';
import { listsIn, type RangeKind } from '../../coverage-edit.js';
import type { ChangedSpan } from '../../stream-snapshot.js';
import { decodeChange, decodeRevision } from '../codec/change.js';
import { numberIn, PREFIX, RECEIPTS_KEY } from '../keys.js';
import { lastNumberIn, type Receipt } from '../receipts.js';
import { decodeRange } from '../state.js';
import { mayShareCommit, type KeySpan } from './folder-scan.js';
import type { RecoveredKeys } from './recovered-keys.js';

/** The state that a coverage range or a logged change gives some heights, with the sequence number of that record. */
interface RecordedState extends HeightRange {
  readonly state: 'missing' | 'placeholder' | 'answered' | 'pruned';
  readonly sequence: number;
}

/** What the coverage, the log of changes and the receipts say of the blocks. Each may be incomplete, or out of date. */
export interface CoverageEvidence {
  /** The latest recorded state of a height. Call it with ascending heights. */
  readonly stateAt: (height: number) => RecordedState | undefined;
  /** The heights whose latest recorded state is `pruned`. */
  readonly pruned: Ranges;
  /** The heights that the store is recorded to have had. */
  readonly tried: Ranges;
  /** The surviving ranges of the coverage. Those of `partial` give no height a state, because the block decides. */
  readonly lists: Readonly<Record<RangeKind, Ranges>>;
  /** Blocks that were rewritten. An earlier version of one would pass every check, and still be wrong. */
  readonly rewritten: Ranges;
  /** The holes that may have swallowed part of such a rewrite. No other hole casts doubt on a rewritten block. */
  readonly holesInRewrites: readonly KeySpan[];
  /** The change log has been shortened, so `rewritten` may be incomplete. */
  readonly isLogShortened: boolean;
  /** Oldest first. */
  readonly receipts: readonly Receipt[];
  /** The receipts of commits that are later than all surviving ones. */
  readonly lostReceipts: readonly Receipt[];
  /** Rewritten blocks that only receipts may still name. Any hole may have swallowed their rewrite. */
  readonly unlogged: Ranges;
  /** The blocks that the commits of `lostReceipts` rewrote. */
  readonly undone: Ranges;
}

const RECORDED_STATES: Partial<Record<RangeKind | ChangedSpan['after'], RecordedState['state']>> = {
  complete: 'answered',
  no_accounts: 'answered',
  placeholder: 'placeholder',
  pruned: 'pruned',
};

export function collectCoverageEvidence(keys: RecoveredKeys, receipts: readonly Receipt[]): CoverageEvidence {
  const states: RecordedState[] = [];
  const ranges: Partial<Record<RangeKind, Ranges>> = {};
  const records = [...keys.wholeUnder(PREFIX.range)].flatMap(({ key, bytes, sequence }) => {
    const range = unlessDamaged(() => decodeRange(key, bytes));
    return range ? { sequence, ...range } : [];
  });
  for (const [kind, ofKind] of groupBy(records, ({ kind }) => kind)) {
    ranges[kind] = heightsOf(ofKind);
    const state = RECORDED_STATES[kind];
    if (state) for (const record of ofKind) states.push({ ...record, state });
  }

  const rewritten: HeightRange[] = [];
  const addingAccounts = new Set<number>();
  const rewriteDepths = new Set<number>();
  let firstNumber: number | undefined;
  for (const { key, bytes, sequence, depth } of keys.wholeUnder(PREFIX.change)) {
    const change = unlessDamaged(() => decodeChange(bytes));
    if (!change) continue;
    firstNumber ??= numberIn(key);
    if (change.spans.some(isRewrite) || change.retracted.length > 0 || change.rewoundTo !== undefined)
      rewriteDepths.add(depth);
    for (const span of change.spans) {
      const { from, to, before, after } = span;
      states.push({ from, to, state: RECORDED_STATES[after] ?? 'answered', sequence });
      if (before === 'no_accounts' && after === 'complete') addingAccounts.add(numberIn(key));
      else if (isRewrite(span)) rewritten.push({ from, to });
    }
    for (const { height } of change.retracted) rewritten.push({ from: height, to: height });
    if (change.rewoundTo === undefined) continue;
    const rewound = { from: change.rewoundTo + 1, to: Number.MAX_SAFE_INTEGER };
    rewritten.push(rewound);
    states.push({ ...rewound, state: 'missing', sequence });
  }

  const latest = latestOf(states);
  const lostReceipts = lostAmong(receipts, keys);
  const isLogWhole =
    firstNumber === 0 && !keys.mayLackUnder(PREFIX.change) && !keys.mayLackUnder(PREFIX.revision);
  return {
    receipts,
    lostReceipts,
    unlogged: isLogWhole ? [] : rewrittenBy(receipts),
    undone: rewrittenBy(lostReceipts),
    stateAt: stateFinder(latest),
    pruned: heightsOf(latest.filter(({ state }) => state === 'pruned')),
    tried: union(heightsOf(latest.filter(({ state }) => state !== 'missing')), ranges.partial ?? []),
    lists: listsIn(ranges),
    rewritten: union(rewritten, rangesOf(withTextsChangedIn(addingAccounts, keys))),
    holesInRewrites: keys.holes.filter((hole) =>
      [...rewriteDepths].some((depth) => mayShareCommit(hole, depth)),
    ),
    isLogShortened: firstNumber !== 0,
  };
}

/** Finds the receipts beyond the store's own count. If a hole may hide a later count, none is proved lost. */
function lostAmong(receipts: readonly Receipt[], keys: RecoveredKeys): Receipt[] {
  const found = keys.finder(PREFIX.receipts)(RECEIPTS_KEY);
  if (keys.isInDoubt(RECEIPTS_KEY, found)) return [];
  const last = unlessDamaged(() => lastNumberIn(found?.value)) ?? 0;
  return receipts.filter(({ number }) => number > last);
}

function rewrittenBy(receipts: readonly Receipt[]): Ranges {
  return normalize(receipts.flatMap(({ rewritten }) => rewritten));
}

/** Filling a block or removing from it is no rewrite, since all that the earlier version said stays true. */
function isRewrite({ before, after }: ChangedSpan): boolean {
  if (before === 'pruned') return true;
  return before !== 'missing' && before !== 'placeholder' && after !== 'partial' && after !== 'pruned';
}

/** A rewrite that also adds accounts is logged as if it only added them. The block's revision shows the difference. */
function* withTextsChangedIn(changes: ReadonlySet<number>, keys: RecoveredKeys): Generator<number> {
  for (const { key, bytes } of keys.wholeUnder(PREFIX.revision)) {
    const numbers = unlessDamaged(() => decodeRevision(bytes))?.entries.values() ?? [];
    if ([...numbers].some((number) => changes.has(number))) yield numberIn(key);
  }
}

/** Cuts overlapping ranges at their edges, and keeps the latest state for each piece. */
function latestOf(states: RecordedState[]): RecordedState[] {
  const edges = [...new Set(states.flatMap(({ from, to }) => [from, to + 1]))].sort((a, b) => a - b);
  const waiting = states.sort((a, b) => b.from - a.from);
  let open: RecordedState[] = [];
  return edges.flatMap((from, at) => {
    open = open.filter(({ to }) => to >= from);
    while (waiting.at(-1)?.from === from) open.push(...waiting.splice(-1));
    if (open.length === 0) return [];
    const latest = open.reduce((a, b) => (b.sequence > a.sequence ? b : a));
    return { ...latest, from, to: (edges[at + 1] ?? from) - 1 };
  });
}

function stateFinder(states: readonly RecordedState[]): CoverageEvidence['stateAt'] {
  let at = 0;
  return (height) => {
    while ((states[at]?.to ?? Infinity) < height) at++;
    return (states[at]?.from ?? Infinity) <= height ? states[at] : undefined;
  };
}

function heightsOf(ranges: readonly HeightRange[]): Ranges {
  return normalize(ranges.map(({ from, to }) => ({ from, to })));
}
