import { groupBy } from '../base/collections.js';
import { hull, intersect, keepLongest, normalize, subtract, union, type Ranges } from '../base/ranges.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import type { Catalogue } from './catalogue.js';
import { MAX_HEIGHT, windowOf, type Checkpoint, type Manifest } from './format/manifest.js';
import { wholeState, type ExportSource, type StoreState } from './state.js';

const MAX_CHECKED_RANGES = 1000;

/** The heights that earlier exports have covered, whether or not they found blocks there. */
export function archivedHeights({ manifests, chunks, strays }: Catalogue): Ranges {
  const ofChunks = [...chunks, ...strays].map(({ range }) => range);
  return normalize([...manifests.map(({ range }) => rangeIn(range)), ...ofChunks]);
}

/** The latest manifest of this store. Its log tells it from others, so there is none if that no longer reaches back. */
export async function lastExportOf(
  source: ExportSource,
  { manifests }: Catalogue,
): Promise<Manifest | undefined> {
  for (const [latest] of groupBy(manifests, ({ store }) => store).values())
    if (latest?.checkpoint && (await source.state(latest.checkpoint.change)).changed) return latest;
  return undefined;
}

/**
 * The store's state, and those of `heights` at which it may have more, or other, than the archive. Without the
 * checkpoint of its last export they are all of them.
 */
export async function outdatedAmong(
  heights: Ranges,
  source: ExportSource,
  { strays }: Catalogue,
  checkpoint: Checkpoint | undefined,
): Promise<{ state: StoreState; outdated: Ranges }> {
  const found = checkpoint && heights.length > 0 ? await changesSince(checkpoint, source) : undefined;
  if (!found) return { state: await wholeState(source), outdated: heights };
  // A stray chunk is about to be listed, and may be older than the checkpoint.
  const changed = union(found.changed, normalize(strays.map(({ range }) => range)));
  return { state: found.state, outdated: intersect(joinedInWindows(intersect(changed, heights)), heights) };
}

/** As a manifest keeps it. A checked range that is left out is only read again. */
export function boundedCheckpoint(checkpoint: Checkpoint): Checkpoint {
  return {
    ...checkpoint,
    checked: keepLongest(rangesIn(checkpoint.checked), MAX_CHECKED_RANGES).map(rangeBody),
  };
}

async function changesSince(
  { change, highest_held: highest, checked }: Checkpoint,
  source: ExportSource,
): Promise<{ state: StoreState; changed: Ranges } | undefined> {
  // The log has neither growth at the tip nor a witness's word.
  let changed: Ranges = [{ from: Number(highest ?? -1) + 1, to: MAX_HEIGHT }];
  for (let since = change; ;) {
    const state = await wholeState(source, since);
    if (!state.changed || state.changed.next === since) return undefined;
    changed = union(changed, rangesIn(state.changed.heights));
    if (state.changed.next === null) {
      const newlyChecked = subtract(rangesIn(state.checkpoint.checked), rangesIn(checked));
      return { state, changed: union(changed, newlyChecked) };
    }
    since = state.changed.next;
  }
}

/** Scattered changes would otherwise make a file each. */
function joinedInWindows(ranges: Ranges): Ranges {
  const byWindow = groupBy(ranges, ({ from }) => windowOf(from).from);
  return normalize([...byWindow.values()].flatMap((some) => hull(some) ?? []));
}
