import { getOrAdd, groupBy } from '../../../base/collections.js';
import { clip, hull, type Ranges } from '../../../base/ranges.js';
import { NO_KIND, type KindId } from '../../kinds.js';
import { addTallies, type Tally } from '../../search-snapshot.js';
import type { Batch, ReadKey } from '../batch.js';
import { Leaf, LEAF_HEIGHTS, leafStart } from './leaf.js';
import type { TraitsOf } from './postings.js';
import { tallyOf, type Row } from './row.js';
import { hourOf, hourTally, stageKind, type HourEdit } from './totals.js';

interface HourChange {
  readonly added: Map<KindId, Tally>;
  /** Kinds that lost a whole block. Their extremes may have gone with it, so the hour is counted afresh. */
  readonly shrunk: Set<KindId>;
}

/** Gathers what a commit does to the totals. */
export class TotalsEdit {
  readonly #hours = new Map<number, HourChange>();

  /** The rows of one height, before and after. */
  replace(before: readonly Row[], after: readonly Row[]): void {
    const [old, fresh] = [byKind(before), byKind(after)];
    for (const [kind, rows] of fresh) {
      const [row] = rows;
      if (!row) continue;
      const replaced = row.time === before[0]?.time ? old.get(kind) : undefined;
      if (replaced) old.delete(kind);
      const { added } = this.#hourAt(row.time);
      added.set(kind, addTallies(added.get(kind), tallyOf(row, rows.length - (replaced?.length ?? 0))));
    }
    for (const [kind, [row]] of old) if (row) this.#hourAt(row.time).shrunk.add(kind);
  }

  /** The leaves must be staged already. `held` has every height that they can hold. */
  stage(batch: Batch, held: () => Ranges, traitsOf: TraitsOf): void {
    const read = batch.get;
    const edits = new Map<KindId, Map<number, HourEdit>>();
    const edit = (kind: KindId, hour: number, change: HourEdit): unknown =>
      getOrAdd(edits, kind, () => new Map<number, HourEdit>()).set(hour, change);

    for (const [hour, { added, shrunk }] of this.#hours) {
      for (const [kind, tally] of added) edit(kind, hour, (old) => addTallies(old, tally));
      if (shrunk.size === 0) continue;
      const bounds = hull([hourTally(read, NO_KIND, hour)?.heights, added.get(NO_KIND)?.heights]);
      const tallies = countHour(read, hour, bounds ? clip(held(), bounds) : []);
      for (const kind of shrunk) edit(kind, hour, () => tallies.get(kind));
    }
    for (const [kind, hours] of edits) stageKind(batch, kind, traitsOf(kind), hours);
  }

  #hourAt(time: number): HourChange {
    return getOrAdd(this.#hours, hourOf(time), () => ({ added: new Map(), shrunk: new Set() }));
  }
}

function byKind(rows: readonly Row[]): Map<KindId, readonly Row[]> {
  const kinds: Map<KindId, readonly Row[]> = groupBy(rows, ({ kind }) => kind);
  return kinds.set(NO_KIND, rows);
}

function countHour(read: ReadKey, hour: number, heights: Ranges): Map<KindId, Tally> {
  const tallies = new Map<KindId, Tally>();
  let start = 0;
  for (const { from, to } of heights) {
    for (start = Math.max(start, leafStart(from)); start <= to; start += LEAF_HEIGHTS) {
      const leaf = new Leaf(read, start);
      for (const row of leaf.heights().flatMap((height) => leaf.rowsAt(height))) {
        if (hourOf(row.time) !== hour) continue;
        for (const kind of new Set([row.kind, NO_KIND]))
          tallies.set(kind, addTallies(tallies.get(kind), tallyOf(row)));
      }
    }
  }
  return tallies;
}
