import { isDeepStrictEqual } from 'node:util';
import {
  clip,
  intersect,
  keepLongest,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import type { ExportPlan } from './export-plan.js';
import { encodeManifest, type ChunkEntry, type ManifestFile } from './format/manifest.js';
import { NO_PROTECTION } from './protection.js';

/** A checkpoint keeps the longest. The next export reads the others again, which is only slower. */
const MAX_CHECKED_RANGES = 1000;

/** What an export has found and written so far. */
export class ExportResult {
  /** The chunks of the store's blocks, by file. */
  readonly own = new Map<string, ChunkEntry>();
  /** Sound chunks that no manifest listed. */
  readonly adopted: ChunkEntry[] = [];
  /** Damaged chunks whose blocks are now in others. */
  readonly replaced: string[] = [];
  /** The chunks that are known to be whole, each with its ETag if it has one. */
  readonly whole = new Map<string, string | undefined>();
  // As in `Coverage`, for the heights that have been read.
  pruned: Ranges = [];
  partial: Ranges = [];
}

/** Builds a manifest of only what the folder's earlier ones do not say. Undefined if they say it all. */
export function nextManifest(plan: ExportPlan, result: ExportResult): ManifestFile | undefined {
  const { range, span, store, chainInfo, state, catalogue } = plan;
  const scope = clip(union(catalogue.covered, [range]), span);
  const skipped = intersect(rangesIn(state.skipped), scope);
  const predatesChecks = intersect(rangesIn(state.predates_checks), scope);
  const newEtags = [...result.whole].filter(([file, etag]) => etag && etag !== catalogue.etags.get(file));
  const lists = {
    pruned: subtract(union(result.partial, result.pruned), union(skipped, catalogue.pruned)).map(rangeBody),
    skipped: subtract(skipped, catalogue.skipped).map(rangeBody),
    unskipped: subtract(intersect(catalogue.skipped, scope), skipped).map(rangeBody),
    predates_checks: subtract(predatesChecks, catalogue.predatesChecks).map(rangeBody),
    chunks: chunksToList(plan, result),
    replaced: result.replaced,
    etags: Object.fromEntries(newEtags) as Record<string, string>,
  };
  // A store's rules and pins replace only its own earlier ones. Another store's may protect other blocks.
  const archived = catalogue.protections.find((known) => known.store === store)?.protection ?? NO_PROTECTION;
  const protection =
    state.protection && !isDeepStrictEqual(state.protection, archived) ? state.protection : undefined;
  const checkpoint = {
    ...state.checkpoint,
    checked: keepLongest(rangesIn(state.checkpoint.checked), MAX_CHECKED_RANGES).map(rangeBody),
  };
  const addsAnything =
    plan.hasNewChainInfo ||
    protection !== undefined ||
    Object.values(lists).some((list) => Object.keys(list).length > 0) ||
    !catalogue.manifests.some((manifest) => isDeepStrictEqual(manifest.checkpoint, checkpoint));
  if (!addsAnything) return undefined;
  // The order of the manifests decides what an import gives, so a clock that is behind must not change it.
  const createdAt = Math.max(Date.now(), (Date.parse(catalogue.manifests[0]?.created_at ?? '') || 0) + 1);
  const partial = result.partial.length > 0 ? result.partial.map(rangeBody) : undefined;
  const created = { created_at: new Date(createdAt).toISOString(), ...chainInfo, range: rangeBody(range) };
  return encodeManifest({ ...created, partial, ...lists, store, protection, checkpoint });
}

/** The first text that an import reads wins. So the store's chunks are listed, unless they come first already. */
function chunksToList({ catalogue }: ExportPlan, { own, adopted }: ExportResult): ChunkEntry[] {
  const adoptedRanges = rangesIn(adopted);
  const comesFirst = (entry: ChunkEntry): boolean => {
    const heights = rangeIn(entry);
    const meets = ({ from, to }: HeightRange): boolean => from <= heights.to && heights.from <= to;
    return (
      !adoptedRanges.some(meets) && catalogue.chunks.find(({ range }) => meets(range))?.path === entry.file
    );
  };
  return [...[...own.values()].filter((entry) => !comesFirst(entry)), ...adopted];
}
