import { requestedRange, type RangeRequest } from '../base/range-request.js';
import { clip, hull, subtract, type HeightRange, type Ranges } from '../base/ranges.js';
import { readCatalogue, type Catalogue } from './catalogue.js';
import { chainIn, factsWithin, intendedIn } from './facts.js';
import type { Facts } from './format/manifest.js';
import { archivedHeights, lastExportOf, outdatedAmong } from './outdated.js';
import { rulesIn } from './protection.js';
import type { ExportSource, StoreState } from './state.js';
import type { ArchiveStorage } from './storage/storage.js';

export interface ExportPlan {
  readonly range: HeightRange;
  /** Archived heights outside the range that have to be read again. */
  readonly outdated: Ranges;
  /** The heights for which the store speaks: from its first spork's root to its end. */
  readonly span: HeightRange;
  /** What the manifests call this store. */
  readonly store: string;
  readonly facts: Facts;
  readonly state: StoreState;
  readonly catalogue: Catalogue;
}

/** What an export has to read. It writes nothing, and is undefined for an empty store. */
export async function planExport(
  request: RangeRequest,
  source: ExportSource,
  place: ArchiveStorage,
): Promise<ExportPlan | undefined> {
  const { facts, stored } = await source.pages({ from: 0, to: 0 });
  const own = stored && hull([stored, intendedIn(facts)]);
  if (!own) return undefined;
  const asked = requestedRange(request, own);
  const catalogue = await readCatalogue(place, { isDeep: false });
  // Open at the top, because the checkpoint is taken later than `own`, and must not vouch for unread blocks.
  const archived = clip(archivedHeights(catalogue), { from: own.from, to: Infinity });
  const range = (request.startHeight ?? 0) < 0 ? reachingBackTo(archived, asked) : asked;
  const last = await lastExportOf(source, catalogue);
  const others = subtract(archived, [range]);
  const { state, outdated } = await outdatedAmong(others, source, catalogue, last?.checkpoint);
  if (state.protection) rulesIn(state.protection, 'the store');
  return {
    range,
    outdated,
    span: { from: Math.min(own.from, chainIn(facts)?.sporks[0]?.rootHeight ?? Infinity), to: own.to },
    store: last?.store ?? state.checkpoint.change,
    facts: factsWithin(facts, range),
    state,
    catalogue,
  };
}

/** A start that is counted back moves on by itself, so a missed night would leave a hole for good. */
function reachingBackTo(archived: Ranges, range: HeightRange): HeightRange {
  const below = clip(archived, { from: 0, to: range.from - 1 }).at(-1);
  return below ? { from: below.to + 1, to: range.to } : range;
}
