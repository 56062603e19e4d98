import { isDeepStrictEqual } from 'node:util';
import { intersect, isWithin, subtract, type HeightRange, type Ranges } from '../base/ranges.js';
import { counted } from '../base/text.js';
import { rangeBody, rangeIn, rangesIn } from '../schema/ranges.js';
import type { Catalogue } from './catalogue.js';
import type { ChunkEntry, Manifest, ProtectionBody } from './format/manifest.js';
import type { Place } from './places/place.js';
import { NO_PROTECTION, sortedPins } from './protection.js';
import type { StoreState } from './state.js';

// A manifest says only what the earlier ones of its folder do not. Each function here gives such a part.

/** The store's chunks that an import would not read first, and the adopted ones behind them. */
export function unlistedChunks(
  { chunks }: Catalogue,
  own: readonly ChunkEntry[],
  adopted: readonly ChunkEntry[],
): ChunkEntry[] {
  const adoptedRanges = rangesIn(adopted);
  const goesFirst = (entry: ChunkEntry): boolean => {
    const heights = rangeIn(entry);
    const meets = ({ from, to }: HeightRange): boolean => from <= heights.to && heights.from <= to;
    return !adoptedRanges.some(meets) && chunks.find(({ range }) => meets(range))?.path === entry.file;
  };
  return [...own.filter((entry) => !goesFirst(entry)), ...adopted];
}

/** `removed` is what the store's pages called so, and `scope` the heights for which it speaks. */
export function newRanges(
  catalogue: Catalogue,
  state: StoreState,
  { removed, scope }: { removed: Ranges; scope: Ranges },
): Required<Pick<Manifest, 'pruned' | 'skipped' | 'unskipped' | 'predates_checks'>> {
  const skipped = intersect(rangesIn(state.skipped), scope);
  const predatesChecks = intersect(rangesIn(state.predates_checks), scope);
  return {
    pruned: subtract(subtract(removed, skipped), catalogue.pruned).map(rangeBody),
    skipped: subtract(skipped, catalogue.skipped).map(rangeBody),
    unskipped: subtract(intersect(catalogue.skipped, scope), skipped).map(rangeBody),
    predates_checks: subtract(predatesChecks, catalogue.predatesChecks).map(rangeBody),
  };
}

/** Of files that are known to be whole. */
export function newEtags(
  { etags }: Catalogue,
  place: Place,
  files: Iterable<string>,
): Record<string, string> {
  const found: Record<string, string> = {};
  for (const file of files) {
    const etag = place.etagOf?.(file);
    if (etag !== undefined && etag !== etags.get(file)) found[file] = etag;
  }
  return found;
}

/** The store's rules and pins replace the archive's, except for pins outside its `heights`, as of another spork. */
export function newProtection(
  { protections }: Catalogue,
  { rules, pins }: ProtectionBody,
  heights: HeightRange,
): { protection?: ProtectionBody; note?: string } {
  const { path, body: old = NO_PROTECTION } = protections[0] ?? {};
  const [names, ids] = [new Set(rules.map(({ name }) => name)), new Set(pins.map((pin) => pin.block_id))];
  const unpinned = old.pins.filter((pin) => !ids.has(pin.block_id));
  const staying = unpinned.filter((pin) => !isWithin(heights, Number(pin.block_height)));
  const protection = { rules, pins: sortedPins([...pins, ...staying]) };
  if (isDeepStrictEqual(protection, old)) return {};
  const goneRules = old.rules.filter(({ name }) => !names.has(name)).length;
  const gonePins = unpinned.length - staying.length;
  if (goneRules + gonePins === 0) return { protection };
  const gone = `${counted(goneRules, 'keep rule')} and ${counted(gonePins, 'pin')}`;
  return { protection, note: `the store lacks ${gone} of ${path}, so a restore no longer gives them` };
}
