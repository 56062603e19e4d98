import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../base/collections.js';
import { requestedRange, type RangeRequest } from '../base/range-request.js';
import {
  clip,
  hull,
  intersect,
  normalize,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { rangeIn, rangesIn } from '../model/schema/ranges.js';
import { readCatalogue, type Catalogue } from './catalogue.js';
import { chainIn, chainInfoWithin, intendedIn, mergeChainInfo } from './chain-info.js';
import { refusal } from './format/errors.js';
import { MAX_HEIGHT, windowOf, type Checkpoint, type ChainInfo, type Manifest } from './format/manifest.js';
import { rulesIn } from './protection.js';
import { wholeState, type ExportSource, type StoreState } from './state.js';
import type { ArchiveStorage } from './storage/storage.js';

export interface ExportPlan {
  readonly range: HeightRange;
  /** Archived heights outside the range that have changed in the store, or may have. */
  readonly outdated: Ranges;
  /** The heights that the store can say anything about: from its first spork's root to its last height. */
  readonly span: HeightRange;
  /** The name by which the manifests know this store. */
  readonly store: string;
  readonly chainInfo: ChainInfo;
  readonly hasNewChainInfo: boolean;
  readonly state: StoreState;
  readonly catalogue: Catalogue;
}

/** Works out what an export has to read, and writes nothing. Undefined for an empty store. */
export async function planExport(
  request: RangeRequest,
  source: ExportSource,
  storage: ArchiveStorage,
): Promise<ExportPlan | undefined> {
  const page = await source.pages({ from: 0, to: 0 });
  const own = page.stored_range && hull([rangeIn(page.stored_range), intendedIn(page)]);
  if (!own) return undefined;
  const asked = requestedRange(request, own);
  const catalogue = await readCatalogue(storage, { isDeep: false });
  // The range is open at the top: the checkpoint is taken later than `own`, and must not cover unread blocks.
  const archived = clip(catalogue.covered, { from: own.from, to: Infinity });
  // A negative start moves up with the chain. It reaches back to the archive, or a missed run would leave a hole.
  const below = (request.startHeight ?? 0) < 0 && clip(archived, { from: 0, to: asked.from - 1 }).at(-1);
  const range = below ? { from: below.to + 1, to: asked.to } : asked;

  const chainInfo = chainInfoWithin(page, range);
  const merged = mergeChainInfo(chainInfo, catalogue.chainInfo, 'the store', (conflict) =>
    foreignTo(storage, catalogue.manifests[0]?.path ?? storage.name, conflict),
  );

  const last = await lastExportOf(source, catalogue);
  const others = subtract(archived, [range]);
  const since =
    last?.checkpoint && others.length > 0 ? await changesSince(last.checkpoint, source) : undefined;
  const state = since?.state ?? (await wholeState(source));
  if (state.protection) rulesIn(state.protection, 'the store');
  // An unlisted chunk is about to be listed, and may be older than the checkpoint.
  const unlisted = normalize(catalogue.unlisted.map((chunk) => chunk.range));
  return {
    range,
    outdated: since ? joinedWithin(others, union(since.changed, unlisted)) : others,
    span: { from: Math.min(own.from, chainIn(chainInfo)?.sporks[0]?.rootHeight ?? Infinity), to: own.to },
    store: last?.store ?? state.checkpoint.change,
    chainInfo,
    hasNewChainInfo: !isDeepStrictEqual(merged, catalogue.chainInfo),
    state,
    catalogue,
  };
}

export function foreignTo({ name }: ArchiveStorage, file: string, problem: string): Error {
  return refusal(file, `in ${name} is foreign: ${problem}`, 'give this network another --to');
}

/** Finds this store's latest manifest by its checkpoint, which works only while the store's change log holds that. */
async function lastExportOf(source: ExportSource, { manifests }: Catalogue): Promise<Manifest | undefined> {
  for (const [latest] of groupBy(manifests, ({ store }) => store).values())
    if (latest?.checkpoint && (await source.state(latest.checkpoint.change)).changed) return latest;
  return undefined;
}

/** The heights that have changed since a checkpoint. Undefined if the change log no longer reaches back to it. */
async function changesSince(
  { change, highest_held: highest, checked }: Checkpoint,
  source: ExportSource,
): Promise<{ state: StoreState; changed: Ranges } | undefined> {
  // The log records neither new blocks at the tip nor cross-checks, so the checkpoint has both.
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

/** The changed ones of `heights`, joined within each window. Scattered changes would otherwise make a file each. */
function joinedWithin(heights: Ranges, changed: Ranges): Ranges {
  const byWindow = groupBy(intersect(changed, heights), ({ from }) => windowOf(from).from);
  return intersect(normalize([...byWindow.values()].flatMap((some) => hull(some) ?? [])), heights);
}
