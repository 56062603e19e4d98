import {
  clip,
  contains,
  countHeights,
  hull,
  intersect,
  normalize,
  rangesOf,
  subtract,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import type { BlockRecord } from '../model/records.js';
import type { Change } from './changes.js';
import type { MarkHeights, Partition } from './commands.js';
import { heldHeights, type Coverage } from './coverage.js';
import { editRanges, type RangeEdit } from './range-edit.js';

const STATES = ['complete', 'placeholder', 'partial', 'pruned'] as const;

/** The lists of heights in a coverage. LevelDB stores each under its position here, so only add at the end. */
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
 * Keep rules and per-account limits leave holes everywhere, and each answer lists the gaps. So past this many
 * ranges the nearest are joined, until half are left.
 */
export const MAX_REMOVED_RANGES = 1000;

export interface CoverageEdit {
  /** The coverage after the commit. */
  readonly coverage: Coverage;
  /** The stored ranges to write and delete, in this order. */
  readonly rangeEdits: readonly (readonly [RangeKind, RangeEdit])[];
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

/** Builds the coverage that a commit leaves, and records which stored ranges differ. */
export class CoverageDraft {
  private readonly lists: Record<RangeKind, Ranges>;
  private readonly rangeEdits: [RangeKind, RangeEdit][] = [];
  private intended: HeightRange | undefined;
  private failures: number;
  private newlyTried = 0;

  constructor(private readonly old: Coverage) {
    this.lists = listsIn(old);
    this.intended = old.intended;
    this.failures = old.failures;
  }

  intend(heights: HeightRange | undefined): void {
    this.intended = hull([this.intended, heights]);
  }

  /** Puts each changed height into the lists that its new block belongs to. A height without a block is pruned. */
  apply(changes: readonly Change[]): void {
    for (const { before, after } of changes)
      this.failures += (after?.errors.length ?? 0) - (before?.errors.length ?? 0);
    for (const state of STATES) this.sort(state, changes, (block) => (block?.state ?? 'pruned') === state);
    this.sort('skipped', changes, () => false);
    // A pruned height stays in these two lists, where it is ignored, so that removals do not split them.
    const stored = changes.filter(({ after }) => after);
    this.sort('withAccounts', stored, (block) => block?.accountsIndexed === true);
    this.sort('checked', stored, (block) => block?.crossChecked === true);
  }

  /** Takes the complete ones among these held blocks out of any joined range. */
  unjoin(blocks: readonly BlockRecord[]): void {
    if (this.lists.partial.length === 0) return;
    const complete = blocks.filter(({ state }) => state === 'complete').map(({ height }) => height);
    this.move(intersect(rangesOf(complete), this.lists.partial), ['partial'], ['complete']);
  }

  /** `emptied` are ranges in which no block is left. */
  remove(changes: readonly Change[], emptied: Ranges): void {
    this.apply(changes);
    const span = hull(changes.map(({ height }) => ({ from: height, to: height })));
    if (span) this.edit('removedHere', [span], []);
    this.move(intersect(emptied, this.lists.partial), ['partial'], ['pruned']);
  }

  drop({ heights, failures }: Partition): void {
    const held = clip(heldHeights(this.old), heights);
    this.move(held, ['complete', 'placeholder', 'partial'], ['pruned', 'removedHere']);
    this.failures -= failures;
  }

  /** `changes` remove the blocks above `height`. */
  rewind(height: number, changes: readonly Change[]): void {
    for (const { before } of changes) this.failures -= before?.errors.length ?? 0;
    this.move(normalize([{ from: height + 1, to: Number.MAX_SAFE_INTEGER }]), RANGE_KINDS, []);
    this.intended = hull(clip(this.intended ? [this.intended] : [], { from: 0, to: height }));
  }

  mark({ intend, predatesChecks = [], unskip = [], markPruned = [], skip = [] }: MarkHeights): void {
    this.intend(intend);
    this.edit('predatesChecks', predatesChecks, []);
    this.move(intersect(unskip, this.lists.skipped), ['partial', 'pruned', 'skipped'], []);
    this.move(this.missingAmong(markPruned), [], ['pruned']);
    this.move(this.missingAmong(skip), [], ['pruned', 'skipped']);
  }

  finish(): CoverageEdit {
    this.joinRemovedRanges();
    const { intended, failures, rangeEdits, newlyTried } = this;
    return { coverage: coverageOf(this.lists, { intended, failures }), rangeEdits, newlyTried };
  }

  /** Joining only calls more heights `partial`, which promises the least. It spans no placeholder or missing height. */
  private joinRemovedRanges(): void {
    const { partial, pruned, complete, removedHere } = this.lists;
    if (removedHere.length > MAX_REMOVED_RANGES) this.edit('removedHere', cheapestJoins(removedHere), []);
    if (partial.length + pruned.length <= MAX_REMOVED_RANGES) return;
    const joins = cheapestJoins(
      [...partial, ...pruned].sort((a, b) => a.from - b.from),
      (a, b) => {
        const isUnfilled = subtract(normalize([{ from: a.to + 1, to: b.from - 1 }]), complete).length > 0;
        return isUnfilled ? Infinity : countHeights([a, b].filter(({ from }) => contains(pruned, from)));
      },
    );
    this.move(joins, ['complete', 'pruned'], ['partial']);
  }

  private missingAmong(heights: Ranges): Ranges {
    return STATES.reduce((left, state) => subtract(left, this.lists[state]), heights);
  }

  /** Puts each changed height into the list or takes it out. */
  private sort(kind: RangeKind, changes: readonly Change[], belongs: (block?: BlockRecord) => boolean): void {
    const moved = changes.filter(
      ({ height, after }) => belongs(after) !== contains(this.lists[kind], height),
    );
    const heightsWhere = (isIn: boolean): Ranges =>
      rangesOf(moved.filter(({ after }) => belongs(after) === isIn).map(({ height }) => height));
    this.edit(kind, heightsWhere(true), heightsWhere(false));
  }

  private move(heights: Ranges, from: readonly RangeKind[], to: readonly RangeKind[]): void {
    for (const kind of from) this.edit(kind, [], heights);
    for (const kind of to) this.edit(kind, heights, []);
  }

  private edit(kind: RangeKind, added: Ranges, removed: Ranges): void {
    const { ranges, growth, ...edit } = editRanges(this.lists[kind], added, removed);
    if (edit.written.length + edit.deleted.length === 0) return;
    this.lists[kind] = ranges;
    this.rangeEdits.push([kind, edit]);
    if (STATES.some((state) => state === kind)) this.newlyTried += growth;
  }
}

/** Gives ranges that each span two neighbours. A join costs the heights between them, plus `extraCost`. */
function cheapestJoins(
  ranges: readonly HeightRange[],
  extraCost: (a: HeightRange, b: HeightRange) => number = () => 0,
): Ranges {
  const joins = ranges.flatMap((a, at) => {
    const b = ranges[at + 1];
    return b ? { from: a.from, to: b.to, cost: b.from - a.to + extraCost(a, b) } : [];
  });
  const cheapest = joins.filter(({ cost }) => cost < Infinity).sort((a, b) => a.cost - b.cost);
  return normalize(
    cheapest.slice(0, ranges.length - MAX_REMOVED_RANGES / 2).map(({ from, to }) => ({ from, to })),
  );
}
