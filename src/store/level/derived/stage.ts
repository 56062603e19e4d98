import { analyse } from '../../../analysis/index.js';
import { getOrAdd, groupBy } from '../../../base/collections.js';
import type { Ranges } from '../../../base/ranges.js';
import type { Traits } from '../../../query/filter.js';
import { accountsIn, headerOf, type BlockRecord, type Failure } from '../../records.js';
import type { Batch, ReadKey } from '../batch.js';
import { Damage, unseal } from '../codec/bytes.js';
import { templateNumberIn } from '../codec/entry.js';

import { entryKey, hexKey, PREFIX } from '../keys.js';
import { groupIdOf, kindIdOf, markOf, marksOf, NO_KIND, type KindId } from '../../kinds.js';
import { Leaf, leafStart } from './leaf.js';
import { stagePostings, type TraitsOf } from './postings.js';
import type { Row } from './row.js';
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
 * held after the commit. Returns the failures, by position, of each group that is new: see `Commit.onNewGroup`.
 */
export function stageSearchIndex(
  batch: Batch,
  changes: readonly IndexChange[],
  held: () => Ranges,
  watchedContract?: string,
): Failure[][] {
  const read: ReadKey = (key) => batch.get(key);
  const kinds = new Map<KindId, Traits>();
  const traitsOf = traitsReader(read, kinds);
  const totals = new TotalsEdit();
  const isNews = newsTest(batch, traitsOf, watchedContract);
  const news = new Map<string, Failure[]>();

  const byHeight = changes.toSorted((a, b) => a.height - b.height);
  for (const [start, within] of groupBy(byHeight, ({ height }) => leafStart(height))) {
    const leaf = new Leaf(read, start);
    const edits = within.map(({ height, after }) => {
      const [removed, added] = [leaf.rowsAt(height), after ? rowsOf(read, after, kinds) : []];
      totals.replace(removed, added);
      after?.errors.forEach((entry, position) => {
        const kind = added[position]?.kind ?? NO_KIND;
        if (isNews(kind))
          getOrAdd(news, groupIdOf(kind), () => []).push({ ...entry, block: headerOf(after) });
      });
      return { height, removed, added };
    });
    leaf.stage(batch, new Map(edits.map(({ height, added }) => [height, added])));
    const [added, removed] = [edits.flatMap((edit) => edit.added), edits.flatMap((edit) => edit.removed)];
    stagePostings(batch, leaf, { added, removed }, traitsOf);
  }
  totals.stage(batch, held, traitsOf);
  return [...news.values()];
}

/** Marks the group of each kind as seen, alone and with each contract, and tells whether the watched mark is new. */
function newsTest(
  batch: Batch,
  traitsOf: TraitsOf,
  watchedContract: string | undefined,
): (kind: KindId) => boolean {
  const marks = new Map<string, boolean>();
  const isNewMark = (mark: string): boolean =>
    getOrAdd(marks, mark, () => {
      const key = hexKey(PREFIX.seenGroup, mark);
      const isNew = !batch.get(key);
      if (isNew) batch.put(key, Buffer.alloc(0));
      return isNew;
    });
  const verdicts = new Map<KindId, boolean>();
  return (kind) =>
    getOrAdd(verdicts, kind, () => {
      const traits = traitsOf(kind);
      // A kind that is held has made its marks.
      if (!traits || batch.get(hexKey(PREFIX.kind, kind))) return false;
      return marksOf(traits).filter(isNewMark).includes(markOf(traits.groupId, watchedContract));
    });
}
