import { getOrAdd } from '../base/collections.js';
import {
  clip,
  contains,
  countHeights,
  firstFrom,
  hull,
  stretchAt,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import type { BlockRecord, Removal } from '../model/records.js';

/**
 * Which heights are in which state: complete, placeholder, partial or pruned. Any other height is missing. An optional
 * list is absent when it is empty.
 */
export interface Coverage {
  readonly complete: Ranges;
  readonly placeholder: Ranges;
  /**
   * Heights from which some entries were removed. If there are very many holes, nearby ranges are joined. So a height
   * here may also be complete or pruned, and its block says which.
   */
  readonly partial?: Ranges;
  /** Heights of which nothing is kept. */
  readonly pruned?: Ranges;
  /** Covers every height from which this store itself has removed something. An import does not fill those. */
  readonly removedHere?: Ranges;
  /** Pruned heights that were never fetched, because a limit would have removed them. */
  readonly skipped?: Ranges;
  /** The heights that the store is meant to hold. Blocks outside it may be held too. */
  readonly intended: HeightRange | undefined;
  /** The number of entries in the whole store, placeholders included. */
  readonly failures: number;
  /** The blocks whose accounts are indexed. */
  readonly withAccounts?: Ranges;
  /** The blocks that are cross-checked. */
  readonly checked?: Ranges;
  /** Heights that were complete before the store counted cross-checks. They are checked only on request. */
  readonly predatesChecks?: Ranges;
}

export interface Gap extends HeightRange {
  readonly state: 'placeholder' | 'missing' | 'partial' | 'pruned';
}

/** How much is known of a height. `no_accounts` means a complete block whose accounts are not indexed. */
export type HeightState = Gap['state'] | 'no_accounts' | 'complete';

const REMEMBERED_BOUNDS = 4;

/**
 * Memoizes a function of a coverage, so that work which grows with the number of ranges is done once for each commit
 * and not for each request. Callers share the result, and must not change it.
 */
export function oncePerCoverage<Result>(
  compute: (coverage: Coverage, bounds?: HeightRange) => Result,
): typeof compute {
  const results = new WeakMap<Coverage, Map<string, Result>>();
  return (coverage, bounds) => {
    const known = results.get(coverage) ?? new Map<string, Result>();
    const key = `${bounds?.from} ${bounds?.to}`;
    if (known.size >= REMEMBERED_BOUNDS && !known.has(key)) known.clear();
    results.set(coverage, known);
    return getOrAdd(known, key, () => compute(coverage, bounds));
  };
}

export function isAbsence(state: HeightState): boolean {
  return state === 'missing' || state === 'pruned';
}

export function heightStateOf(block: BlockRecord): HeightState {
  return block.state === 'complete' && !block.accountsIndexed ? 'no_accounts' : block.state;
}

/** Gives the state of a height, and the last height up to which that state stays the same. */
export function heightStateAt(
  coverage: Coverage,
  height: number,
  needsAccounts: boolean,
): { state: HeightState; to: number } {
  let missingTo = Infinity;
  for (const state of ['complete', 'placeholder', 'partial', 'pruned'] as const) {
    const { isInside, to } = stretchAt(coverage[state] ?? [], height);
    missingTo = Math.min(missingTo, to);
    if (!isInside) continue;
    if (state !== 'complete' || !needsAccounts) return { state, to };
    const accounts = stretchAt(coverage.withAccounts ?? [], height);
    return { state: accounts.isInside ? state : 'no_accounts', to: Math.min(to, accounts.to) };
  }
  return { state: 'missing', to: missingTo };
}

/** The heights that hold a block with all its entries. */
export function wholeHeights({ complete, placeholder }: Coverage): Ranges {
  return union(complete, placeholder);
}

/** How many of these heights hold a block with all its entries. */
export function countWhole({ complete, placeholder }: Coverage, heights: HeightRange): number {
  return countHeights([...clip(complete, heights), ...clip(placeholder, heights)]);
}

/** The lowest height from this one on that holds a block with all its entries, or else Infinity. */
export function firstWholeFrom({ complete, placeholder }: Coverage, height: number): number {
  return Math.min(firstFrom(complete, height) ?? Infinity, firstFrom(placeholder, height) ?? Infinity);
}

/** The heights that may hold a block. Within a range of `partial`, some may not. */
export const heldHeights = oncePerCoverage(({ complete, placeholder, partial = [] }) =>
  union(complete, placeholder, partial),
);

export function removedHeights({ partial = [], pruned = [] }: Coverage): Ranges {
  return union(partial, pruned);
}

/** The heights that are not missing. */
export const triedHeights = oncePerCoverage(({ complete, placeholder, partial = [], pruned = [] }) =>
  union(complete, placeholder, partial, pruned),
);

/** Whether the height lies among those from which something was removed. If it holds no block, it is pruned. */
export function isAmongRemoved({ partial = [], pruned = [] }: Coverage, height: number): boolean {
  return contains(pruned, height) || contains(partial, height);
}

/** Whether the height was never fetched, because a limit would have removed it. */
export function isSkipped({ skipped = [] }: Coverage, height: number): boolean {
  return contains(skipped, height);
}

/** Why a height lacks some or all of its block. Undefined if nothing of it was removed. */
export function removalAt(coverage: Coverage, height: number, held?: BlockRecord): Removal | undefined {
  if (!(held ? held.state === 'partial' : isAmongRemoved(coverage, height))) return undefined;
  if (isSkipped(coverage, height)) return 'skipped';
  return contains(coverage.removedHere ?? [], height) ? 'own' : 'inherited';
}

/** The complete blocks that no second source has confirmed. */
export function uncheckedHeights({ complete, checked = [] }: Coverage): Ranges {
  return subtract(complete, checked);
}

/** The highest height that is not missing, even if it was pruned since. Undefined for an empty store. */
export function headOf({ complete, placeholder, partial, pruned }: Coverage): number | undefined {
  return hull([complete.at(-1), placeholder.at(-1), partial?.at(-1), pruned?.at(-1)])?.to;
}

/** The lowest height that the store has tried or is meant to hold. Infinity if there is none. */
export function lowestHeight(coverage: Coverage): number {
  return Math.min(coverage.intended?.from ?? Infinity, triedHeights(coverage)[0]?.from ?? Infinity);
}

/** The heights within `bounds` that nobody has tried yet. */
export const missingHeights = oncePerCoverage((coverage, bounds): Ranges => {
  if (!bounds || bounds.to < bounds.from) return [];
  const { complete, placeholder, partial = [], pruned = [] } = coverage;
  return [complete, placeholder, partial, pruned].reduce(subtract, [bounds]);
});

/** Every height within `bounds` that is not complete, in order. */
export function gapsIn(coverage: Coverage, bounds: HeightRange | undefined): Gap[] {
  if (!bounds) return [];
  return [
    ...(['placeholder', 'partial', 'pruned'] as const).flatMap((state) =>
      clip(coverage[state] ?? [], bounds).map((range): Gap => ({ ...range, state })),
    ),
    ...missingHeights(coverage, bounds).map((range): Gap => ({ ...range, state: 'missing' })),
  ].sort((a, b) => a.from - b.from);
}

/** The placeholder and missing heights within `bounds`. Heights that retention removed are not among them. */
export function unfilledHeights(coverage: Coverage, bounds: HeightRange | undefined): Ranges {
  return bounds ? union(clip(coverage.placeholder, bounds), missingHeights(coverage, bounds)) : [];
}

export const NOTHING_HELD: Coverage = { complete: [], placeholder: [], intended: undefined, failures: 0 };
