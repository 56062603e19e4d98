import { analyse } from '../../../analysis/index.js';
import { getOrAdd, groupBy } from '../../../base/collections.js';
import type { Ranges } from '../../../base/ranges.js';
import type { Traits } from '../../../query/filter.js';
import { accountsIn, headerOf, type BlockRecord, type Failure } from '../../records.js';
import type { Batch, ReadKey } from '../batch.js';
import { Damage, unseal } from '../codec/bytes.js';
import { templateNumberIn } from '../codec/entry.js';
import { comparePositions } from '../id-index.js';
import { entryKey, hexKey, PREFIX } from '../keys.js';
import { groupIdOf, kindIdOf, NO_KIND, type KindId } from './kinds.js';
import { leafStart, readLeaf, stageLeaf, type Row } from './leaf.js';
import { stagePostings } from './postings.js';
import { TotalsEdit } from './totals-edit.js';
import { traitsReader } from './totals.js';

/** What a height holds from now on. */
export interface IndexChange {
  readonly height: number;
  readonly after: BlockRecord | undefined;
}

/** The rows of a block whose entries `read` can see. The traits of their kinds go into `kinds`. */
export function rowsOf(read: ReadKey, block: BlockRecord, kinds: Map<KindId, Traits>): Row[] {
  const { height } = block;
  const time = block.timestamp.getTime();
  return block.errors.map((entry) => {
    const { index } = entry;
    const key = entryKey({ height, index });
    const sealed = read(key);
    if (!sealed) throw new Damage(`entry ${index} at height ${height} is missing`);
    let kind = NO_KIND;
    if (!entry.placeholder) {
      const { groupId, errorCode, contracts } = analyse(entry.errorMessage);
      const traits = { groupId, errorCode, contracts };
      kinds.set((kind = kindIdOf(traits)), traits);
    }
    return {
      height,
      index,
      time,
      kind,
      template: templateNumberIn(unseal(key, sealed)),
      accounts: accountsIn(entry),
    };
  });
}

/**
 * Brings leaves, postings and totals in line with entries that are staged already. `held` gives the heights
 * held after the commit. Returns the failures, by position, of each group that was never seen before.
 */
export function stageSearchIndex(
  batch: Batch,
  changes: readonly IndexChange[],
  held: () => Ranges,
): Failure[][] {
  const read: ReadKey = (key) => batch.get(key);
  const kinds = new Map<KindId, Traits>();
  const traitsOf = traitsReader(read, kinds);
  const totals = new TotalsEdit();
  const newcomers: { groupId: string; failure: Failure }[] = [];
  const isNew = newGroupTest(batch);

  const byHeight = changes.toSorted((a, b) => a.height - b.height);
  for (const [start, within] of groupBy(byHeight, ({ height }) => leafStart(height))) {
    const old = groupBy(readLeaf(read, start), ({ height }) => height);
    const edits = within.map(({ height, after }) => {
      const removed = old.get(height) ?? [];
      const added = after ? rowsOf(read, after, kinds) : [];
      old.delete(height);
      totals.replace(removed, added);
      after?.errors.forEach((entry, position) => {
        const kind = added[position]?.kind ?? NO_KIND;
        if (kind !== NO_KIND && isNew(groupIdOf(kind)))
          newcomers.push({ groupId: groupIdOf(kind), failure: { ...entry, block: headerOf(after) } });
      });
      return { removed, added };
    });
    const [added, removed] = [edits.flatMap((edit) => edit.added), edits.flatMap((edit) => edit.removed)];
    const kept = [...old.values()].flat();
    stageLeaf(batch, start, [...kept, ...added].sort(comparePositions));
    stagePostings(batch, { start, added, removed, kept }, traitsOf);
  }
  totals.stage(batch, held, traitsOf);
  return [...groupBy(newcomers, ({ groupId }) => groupId).values()].map((group) =>
    group.map(({ failure }) => failure),
  );
}

/** Marks each group that it is asked about as seen, and tells whether it was not before this commit. */
function newGroupTest(batch: Batch): (groupId: string) => boolean {
  const verdicts = new Map<string, boolean>();
  return (groupId) =>
    getOrAdd(verdicts, groupId, () => {
      const key = hexKey(PREFIX.seenGroup, groupId);
      const isNew = !batch.get(key);
      if (isNew) batch.put(key, Buffer.alloc(0));
      return isNew;
    });
}
