import {
  clip,
  contains,
  countHeights,
  hull,
  intersect,
  normalize,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import type { BlockSummary } from '../model/records.js';
import type { Change } from './changes.js';
import { heldHeights, triedHeights, type Coverage } from './coverage.js';
import { editRanges, type RangeEdit } from './range-edit.js';
import type { BlockResult, Commit } from './store.js';

const STATES = ['complete', 'placeholder', 'partial', 'pruned'] as const;

/** The lists of heights in a coverage. */
export const RANGE_KINDS = [
  ...STATES,
  'withAccounts',
  'removedHere',
  'skipped',
  'checked',
  'predatesChecks',
] as const;

export type RangeKind = (typeof RANGE_KINDS)[number];

/**
 * Rules and per-account limits leave holes everywhere, and each answer lists the gaps. So past this many
 * ranges the nearest are joined, until half are left.
 */
export const MAX_REMOVED_RANGES = 1000;

export interface CoverageEdit {
  readonly coverage: Coverage;
  /** What to write, in this order. */
  readonly edits: readonly (readonly [RangeKind, RangeEdit])[];
  /** How many heights are no longer missing, less those that are missing again. */
  readonly newlyTried: number;
}

export function coverageOf(
  { complete, placeholder, ...rare }: Record<RangeKind, Ranges>,
  { intended, failures }: Pick<Coverage, 'intended' | 'failures'>,
): Coverage {
  const present = Object.entries(rare).filter(([, ranges]) => ranges.length > 0);
  return { complete, placeholder, intended, failures, ...Object.fromEntries(present) };
}

export function listsIn(coverage: Partial<Record<RangeKind, Ranges>>): Record<RangeKind, Ranges> {
  const lists = RANGE_KINDS.map((kind) => [kind, coverage[kind] ?? []]);
  return Object.fromEntries(lists) as Record<RangeKind, Ranges>;
}

export interface Decision {
  /** One for each block of the commit. */
  readonly results: BlockResult[];
  readonly changes: readonly Change[];
  /** The ranges of the commit's removal in which no block is left. */
  readonly emptied: Ranges;
  /** For `redraw`: the blocks that are held among the heights which it no longer joins. */
  readonly unjoined?: readonly Pick<BlockSummary, 'height' | 'state'>[];
  /** For `drop`: the heights that have lost their blocks, and how many entries those had. */
  readonly dropped?: { readonly heights: HeightRange; readonly failures: number };
}

/** What a commit makes of the coverage, in any back end. */
export function editCoverage(
  old: Coverage,
  commit: Commit,
  { results, changes, emptied, unjoined = [], dropped }: Decision,
): CoverageEdit {
  const { rewindTo = Infinity, markPruned = [], unskip = [], skip = [] } = commit;
  const lists = new Lists(old);
  const rewound = normalize([{ from: rewindTo + 1, to: Number.MAX_SAFE_INTEGER }]);
  let newlyTried = -countHeights(rewound.length > 0 ? intersect(rewound, triedHeights(old)) : []);
  for (const kind of RANGE_KINDS) lists.edit(kind, [], rewound);

  const staying = changes.filter(({ height, after }) => after !== undefined || height <= rewindTo);
  newlyTried += staying.filter(
    ({ height }) => !STATES.some((state) => contains(lists.of[state], height)),
  ).length;
  // A joined range comes apart as its blocks are written again, also where that changes nothing in them.
  const seenWhole = (lists.of.partial.length > 0 ? results : []).flatMap((result) =>
    'held' in result && result.held.state === 'complete' ? result.held.height : [],
  );
  const cleared = intersect(rangesOf(seenWhole), lists.of.partial);
  lists.edit('partial', [], cleared);
  lists.edit('complete', cleared, []);
  for (const state of STATES) lists.sort(state, staying, ({ after }) => (after?.state ?? 'pruned') === state);
  lists.sort('skipped', staying, () => false);
  // A pruned height keeps its place in these two lists, where it is ignored, so as not to split them.
  const stored = staying.filter(({ after }) => after);
  lists.sort('withAccounts', stored, ({ after }) => after?.accountsIndexed === true);
  lists.sort('checked', stored, ({ after }) => after?.crossChecked === true);
  if (commit.predatesChecks?.length) lists.edit('predatesChecks', commit.predatesChecks, []);

  if (commit.removal && changes.length > 0) {
    const reach = hull(changes.map(({ height }) => ({ from: height, to: height })));
    lists.edit('removedHere', reach ? [reach] : [], []);
    const bare = intersect(emptied, lists.of.partial);
    lists.edit('partial', [], bare);
    lists.edit('pruned', bare, []);
  }
  if (dropped) {
    const gone = clip(heldHeights(old), dropped.heights);
    for (const state of ['complete', 'placeholder', 'partial'] as const) lists.edit(state, [], gone);
    for (const kind of ['pruned', 'removedHere'] as const) lists.edit(kind, gone, []);
  }
  const unskipped = intersect(unskip, lists.of.skipped);
  for (const kind of ['partial', 'pruned', 'skipped'] as const) lists.edit(kind, [], unskipped);
  const marked = lists.pruneMissing(markPruned);
  const skipped = lists.pruneMissing(skip);
  lists.edit('skipped', skipped, []);
  if (commit.redraw) redraw(lists, commit.redraw, unjoined);
  else coarsen(lists);

  const failures = changes.reduce(
    (sum, { before, after }) => sum + (after?.errors.length ?? 0) - (before?.errors.length ?? 0),
    old.failures - (dropped?.failures ?? 0),
  );
  const intended = hull([
    ...clip(old.intended ? [old.intended] : [], { from: 0, to: rewindTo }),
    commit.intend,
  ]);
  return {
    coverage: coverageOf(lists.of, { intended, failures }),
    edits: lists.edits,
    newlyTried: newlyTried + countHeights(marked) + countHeights(skipped) - countHeights(unskipped),
  };
}

class Lists {
  readonly of: Record<RangeKind, Ranges>;
  readonly edits: [RangeKind, RangeEdit][] = [];

  constructor(coverage: Coverage) {
    this.of = listsIn(coverage);
  }

  edit(kind: RangeKind, added: Ranges, removed: Ranges): void {
    const edit = editRanges(this.of[kind], added, removed);
    this.of[kind] = edit.ranges;
    this.edits.push([kind, edit]);
  }

  /** Gives those of the heights that were missing. */
  pruneMissing(heights: Ranges): Ranges {
    const missing = STATES.reduce((left, state) => subtract(left, this.of[state]), heights);
    this.edit('pruned', missing, []);
    return missing;
  }

  /** Puts each changed height into the list or out of it. */
  sort(kind: RangeKind, changes: readonly Change[], belongs: (change: Change) => boolean): void {
    const moved = changes.filter((change) => belongs(change) !== contains(this.of[kind], change.height));
    const heightsOf = (some: readonly Change[]): Ranges => rangesOf(some.map(({ height }) => height));
    this.edit(kind, heightsOf(moved.filter(belongs)), heightsOf(moved.filter((change) => !belongs(change))));
  }
}

/** The heights that are called partial, and by a redrawing are no longer. */
export function noLongerJoined(partial: Ranges, redrawing: NonNullable<Commit['redraw']>): Ranges {
  return subtract(clip(partial, redrawing.heights), redrawing.partial);
}

function redraw(
  lists: Lists,
  redrawing: NonNullable<Commit['redraw']>,
  held: NonNullable<Decision['unjoined']>,
): void {
  const heightsOf = (blocks: typeof held): Ranges => rangesOf(blocks.map(({ height }) => height));
  const complete = heightsOf(held.filter(({ state }) => state === 'complete'));
  const pruned = subtract(noLongerJoined(lists.of.partial, redrawing), heightsOf(held));
  const joined = intersect(
    clip(redrawing.partial, redrawing.heights),
    union(lists.of.complete, lists.of.pruned),
  );
  lists.edit('partial', joined, union(complete, pruned));
  lists.edit('complete', complete, joined);
  lists.edit('pruned', pruned, joined);
}

/** It only ever calls more heights `partial`, which promises the least. Placeholders and missing heights stay as they are. */
function coarsen(lists: Lists): void {
  const { partial, pruned, complete, removedHere } = lists.of;
  if (removedHere.length > MAX_REMOVED_RANGES)
    lists.edit(
      'removedHere',
      cheapestJoints(removedHere, () => 0),
      [],
    );
  if (partial.length + pruned.length <= MAX_REMOVED_RANGES) return;
  const joints = cheapestJoints(
    [...partial, ...pruned].sort((a, b) => a.from - b.from),
    (a, b) => {
      const isOpen = subtract(normalize([{ from: a.to + 1, to: b.from - 1 }]), complete).length > 0;
      return isOpen ? Infinity : countHeights([a, b].filter(({ from }) => contains(pruned, from)));
    },
  );
  lists.edit('partial', joints, []);
  for (const kind of ['complete', 'pruned'] as const) lists.edit(kind, [], joints);
}

/** Ranges that each span two neighbours. A joint costs the heights between them, and `extraCost`. */
function cheapestJoints(
  ranges: readonly HeightRange[],
  extraCost: (a: HeightRange, b: HeightRange) => number,
): Ranges {
  const joints = ranges.flatMap((a, at) => {
    const b = ranges[at + 1];
    return b ? { from: a.from, to: b.to, cost: b.from - a.to + extraCost(a, b) } : [];
  });
  const cheapest = joints.filter(({ cost }) => cost < Infinity).sort((a, b) => a.cost - b.cost);
  return normalize(
    cheapest.slice(0, ranges.length - MAX_REMOVED_RANGES / 2).map(({ from, to }) => ({ from, to })),
  );
}
