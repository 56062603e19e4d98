import { posix } from 'node:path';
import pLimit from 'p-limit';
import { normalize, subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import { rangeIn, rangesIn } from '../model/schema/ranges.js';
import { mergeChainInfo, NO_CHAIN_INFO } from './chain-info.js';
import { damaged, refusal } from './format/errors.js';
import {
  decodeManifest,
  MAX_MANIFEST_BYTES,
  type ChainInfo,
  type ChunkEntry,
  type Manifest,
} from './format/manifest.js';
import { isManifestPath, rangeOfChunkPath } from './format/names.js';
import type { ArchiveStorage } from './storage/storage.js';

const MAX_BYTES_OF_ALL_MANIFESTS = 4 * MAX_MANIFEST_BYTES;
const MANIFESTS_AT_ONCE = 8;

type ListedManifest = Manifest & { readonly path: string };

export interface ListedChunk {
  readonly path: string;
  readonly range: HeightRange;
  readonly entry: ChunkEntry;
}

/** What all the manifests of an archive say together. */
export interface Catalogue {
  /** The size of every manifest and chunk that is there, by path. */
  readonly sizes: ReadonlyMap<string, number>;
  /** Newest first. */
  readonly manifests: readonly ListedManifest[];
  readonly chainInfo: ChainInfo;
  /** Each listed chunk once. Those of newer manifests come first. */
  readonly chunks: readonly ListedChunk[];
  /** Chunks that no manifest lists: their export has not finished, or its manifest is lost. */
  readonly unlisted: readonly Omit<ListedChunk, 'entry'>[];
  /** The heights that exports have covered, whether or not they found blocks there. */
  readonly covered: Ranges;
  /** Heights that are pruned, unless a chunk has a block there. */
  readonly pruned: Ranges;
  /** Heights that were never fetched, unless a chunk has a block there. A height in both lists is skipped. */
  readonly skipped: Ranges;
  /** As in `Coverage`. It includes every chunk that format version 1 wrote. */
  readonly predatesChecks: Ranges;
  /** The manifests with the latest rules and pins of each store in each folder, newest first. */
  readonly protections: readonly ListedManifest[];
  /** What a chunk's ETag was when an export last found it whole, by path. */
  readonly etags: ReadonlyMap<string, string>;
}

/** Fails with `bad_archive` if any manifest is unsound, or two are of different chains. */
export async function readCatalogue(storage: ArchiveStorage, scope: { isDeep: boolean }): Promise<Catalogue> {
  const sizes = await storage.list(scope);
  const manifests = await readManifests(storage, [...sizes.keys()].filter(isManifestPath).sort());
  const chunks = new Map<string, ListedChunk>();
  const replaced = new Set<string>();
  const etags = new Map<string, string>();
  const protections = new Map<string, ListedManifest>();
  for (const manifest of manifests) {
    const folder = manifest.path.slice(0, -posix.basename(manifest.path).length);
    for (const entry of manifest.chunks) {
      const path = folder + entry.file;
      if (!chunks.has(path) && !replaced.has(path)) chunks.set(path, { path, entry, range: rangeIn(entry) });
    }
    for (const file of manifest.replaced ?? []) replaced.add(folder + file);
    for (const [file, etag] of Object.entries(manifest.etags ?? {}))
      if (!etags.has(folder + file)) etags.set(folder + file, etag);
    const owner = `${folder}${manifest.store}`;
    if (manifest.protection && !protections.has(owner)) protections.set(owner, manifest);
  }
  const unlisted = [...sizes.keys()].sort().flatMap((path) => {
    const range = chunks.has(path) || replaced.has(path) ? undefined : rangeOfChunkPath(path);
    return range ? [{ path, range }] : [];
  });
  const rangesOfChunks = [...chunks.values(), ...unlisted].map(({ range }) => range);
  return {
    sizes,
    manifests,
    chainInfo: commonChainInfo(manifests),
    chunks: [...chunks.values()],
    unlisted,
    covered: normalize([...manifests.map(({ range }) => rangeIn(range)), ...rangesOfChunks]),
    ...absentHeights(manifests),
    predatesChecks: rangesIn(
      manifests.flatMap((manifest) =>
        manifest.version === 1 ? manifest.chunks : (manifest.predates_checks ?? []),
      ),
    ),
    protections: [...protections.values()],
    etags,
  };
}

function absentHeights(manifests: ListedManifest[]): Pick<Catalogue, 'pruned' | 'skipped'> {
  let pruned: Ranges = [];
  let skipped: Ranges = [];
  for (const manifest of manifests.toReversed()) {
    // Version 1 lists skipped heights as pruned.
    pruned = union(subtract(pruned, rangesIn(manifest.skipped)), rangesIn(manifest.pruned));
    skipped = union(subtract(skipped, rangesIn(manifest.unskipped)), rangesIn(manifest.skipped));
  }
  return { pruned, skipped };
}

async function readManifests(storage: ArchiveStorage, paths: string[]): Promise<ListedManifest[]> {
  let bytesRead = 0;
  const read = async (path: string): Promise<ListedManifest> => {
    const bytes = await storage.read(path, MAX_MANIFEST_BYTES);
    if (!bytes) throw damaged(path, 'has vanished');
    if ((bytesRead += bytes.length) > MAX_BYTES_OF_ALL_MANIFESTS)
      throw refusal(path, 'is beyond the 256 MiB of manifests that are read at once', 'use a narrower place');
    return { ...decodeManifest(path, bytes), path };
  };
  const limit = pLimit(MANIFESTS_AT_ONCE);
  const manifests = await limit.map(paths, read).finally(() => limit.clearQueue());
  return manifests.sort((a, b) => Date.parse(b.created_at) - Date.parse(a.created_at));
}

function commonChainInfo(manifests: ListedManifest[]): ChainInfo {
  let chainInfo = NO_CHAIN_INFO;
  for (const manifest of manifests.toReversed())
    chainInfo = mergeChainInfo(chainInfo, manifest, 'the rest of the archive', (conflict) =>
      refusal(manifest.path, `is foreign: ${conflict}`, 'give each network a place of its own'),
    );
  return chainInfo;
}
