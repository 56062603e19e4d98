import { isDeepStrictEqual } from 'node:util';
import { intersect, subtract, type HeightRange, type Ranges } from '../base/ranges.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import type { Catalogue } from './catalogue.js';
import type { ChunkEntry, Manifest, ProtectionBody } from './format/manifest.js';
import { NO_PROTECTION } from './protection.js';
import type { StoreState } from './state.js';
import type { ArchiveStorage } from './storage/storage.js';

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
  place: ArchiveStorage,
  files: Iterable<string>,
): Record<string, string> {
  const found: Record<string, string> = {};
  for (const file of files) {
    const etag = place.etagOf?.(file);
    if (etag !== undefined && etag !== etags.get(file)) found[file] = etag;
  }
  return found;
}

/** A store's rules and pins replace only its own earlier ones. Another's may protect blocks that this one never had. */
export function newProtection(
  { protections }: Catalogue,
  store: string,
  protection: ProtectionBody | null,
): ProtectionBody | undefined {
  const old = protections.find((known) => known.store === store)?.body ?? NO_PROTECTION;
  return protection && !isDeepStrictEqual(protection, old) ? protection : undefined;
}
