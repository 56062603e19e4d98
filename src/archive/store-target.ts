import { isDeepStrictEqual } from 'node:util';
import { hasCode, ignoreError, TxErrorsError } from '../base/errors.js';
import {
  clip,
  contains,
  hull,
  intersect,
  isWithin,
  rangesOf,
  subtract,
  union,
  type Ranges,
} from '../base/ranges.js';
import { mergeChains, type Chain } from '../model/chains.js';
import { stillTrue } from '../model/merge.js';
import { hasFindings, type BlockRecord, type BlockSummary } from '../model/records.js';
import type { RangeBody } from '../model/schema/bodies.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import { requireRecount } from '../retention/guard.js';
import { heldHeights } from '../store/coverage.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { Streamable } from '../store/stream-snapshot.js';
import type { Writer } from '../store/writer/writer.js';
import { chainIn, intendedIn } from './chain-info.js';
import { readChunk } from './format/chunk-reader.js';
import { chunkFingerprint } from './format/fingerprint.js';
import type { ChainInfo } from './format/manifest.js';
import { additionsTo } from './protection.js';
import { gapFindings } from './report.js';
import type { ImportTarget, Stored } from './target.js';

/** An import writes one commit's worth at a time, so that a running server's new blocks never wait for a whole chunk. */
const BLOCKS_AT_ONCE = 1000;

/**
 * The metadata entry of the heights that a store intends only because of an import that has not finished. With it,
 * a rerun after a kill can tell those from the store's own gaps.
 */
const PENDING = 'import/awaited';

export interface StoreParts {
  readonly store: BlockReader & Streamable & MetadataReader;
  readonly writer: Writer;
}

export interface StoreAccess {
  /** Undefined while there is no store. */
  existing(): Promise<StoreParts | undefined>;
  /** Creates the store if need be. It is called only with something verified to put there. */
  created(): Promise<StoreParts>;
}

export function storeTarget(access: StoreAccess): ImportTarget {
  const readAhead = new WeakMap<Buffer, Promise<BlockRecord[]>>();
  /** The rules and pins of a store that does not exist yet. */
  const waiting = new Map<string, string>();

  /** Fails with `conflict` if the store is of another chain. */
  async function heldAt(facts: ChainInfo, chunk: RangeBody): Promise<BlockSummary[]> {
    const store = (await access.existing())?.store;
    if (!store) return [];
    await newChain(store, facts);
    if (clip(heldHeights(await store.coverage()), rangeIn(chunk)).length === 0) return [];
    return store.readForStreams((snapshot) => snapshot.summaries(rangeIn(chunk)));
  }

  /** Opens or creates the store, and merges the archive's chain and intended range into it. */
  async function prepare(facts: ChainInfo): Promise<StoreParts> {
    const { store, writer } = await access.created();
    const chain = await newChain(store, facts);
    if (waiting.size > 0)
      await writer.setMetadata(...Array.from(waiting, ([name, text]) => ({ name, text })));
    waiting.clear();
    if (chain) await writer.setChain(chain);
    // The range is set before any block, so that after a kill or a refusal the rest reads as missing.
    const { intended } = await store.coverage();
    const widened = hull([intended, intendedIn(facts)]);
    if (widened && !isDeepStrictEqual(widened, intended)) {
      const added = subtract([widened], intended ? [intended] : []);
      await setPending(writer, union(await pendingIn(store), added));
      await writer.intend(widened);
    }
    return { store, writer };
  }

  return {
    async inspect({ facts, chunk }) {
      const held = await heldAt(facts, chunk);
      if (held.length === 0) return { state: 'new' };
      const isSame = chunk.outline !== null && chunk.outline === chunkFingerprint(held);
      return { state: isSame ? 'held' : 'overlaps' };
    },
    async compare({ facts, chunk }, bytes) {
      const blocks = await readChunk(chunk, bytes, facts.chain_id);
      return { shared: sharedHeights(blocks, await heldAt(facts, chunk)).size };
    },
    async protect({ facts, protection }) {
      const parts = await access.existing();
      if (parts) await newChain(parts.store, facts);
      const { entries, renamed } = additionsTo((await parts?.store.metadata()) ?? waiting, protection);
      if (!parts) for (const { name, text = '' } of entries) waiting.set(name, text);
      else if (entries.length > 0) await parts.writer.setMetadata(...entries);
      return { renamed };
    },
    expect({ facts, chunk }, bytes) {
      const reading = readChunk(chunk, bytes, facts.chain_id);
      // If the chunk is damaged, `store` reports that.
      reading.catch(ignoreError);
      readAhead.set(bytes, reading);
    },
    async store({ facts, range, chunk, superseded, predates_checks: predating }, bytes) {
      const all = await (readAhead.get(bytes) ?? readChunk(chunk, bytes, facts.chain_id));
      const shared = sharedHeights(all, await heldAt(facts, chunk));
      const heights = rangeIn(range);
      const blocks = all.filter(({ height }) => isWithin(heights, height));
      // A placeholder that knows no failures adds nothing to a held block, and would replace its cause with an older one.
      const informative = blocks.filter((block) => hasFindings(block) || !shared.has(block.height));
      const { store, writer } = await prepare(facts);
      await requireRecount(store, writer);
      const gained = blocks.filter(({ state, height }) => state === 'complete' && !shared.has(height));
      const unchecked = intersect(rangesIn(predating), rangesOf(gained.map(({ height }) => height)));
      if (unchecked.length > 0) await writer.run({ type: 'mark', predatesChecks: unchecked });
      const older = rangesIn(superseded);
      const counted = blocks.filter(({ height }) => !shared.has(height) || !contains(older, height));
      return { blocks: counted.length, ...(await writeBlocks(writer, informative, older)) };
    },
    async prune({ facts, pruned, skipped }) {
      const { store, writer } = await prepare(facts);
      const { intended } = await store.coverage();
      // Nothing fetches a pruned height, so another instance's limits must not close this store's own gaps.
      const own = subtract(intended ? [intended] : [], await pendingIn(store));
      await writer.run({
        type: 'mark',
        markPruned: subtract(rangesIn(pruned), own),
        skip: subtract(rangesIn(skipped), own),
      });
      return { marked: true };
    },
    async finish({ facts, range, is_whole: isWhole }) {
      const { store, writer } = await prepare(facts);
      const pending = await pendingIn(store);
      if (isWhole && pending.length > 0) await setPending(writer, subtract(pending, [rangeIn(range)]));
      return { findings: gapFindings(await store.coverage(), rangeIn(range)) };
    },
  };
}

/** The chain that the store has with the archive's sporks. Undefined if they add nothing. Fails with `conflict`. */
async function newChain(store: BlockReader, facts: ChainInfo): Promise<Chain | undefined> {
  const [own, incoming] = [await store.chain(), chainIn(facts)];
  const merged = incoming && mergeChains(own, incoming);
  return isDeepStrictEqual(merged, own) ? undefined : merged;
}

async function pendingIn(store: MetadataReader): Promise<Ranges> {
  return JSON.parse((await store.metadata()).get(PENDING) ?? '[]') as Ranges;
}

function setPending(writer: Writer, heights: Ranges): Promise<void> {
  const text = heights.length > 0 ? JSON.stringify(heights) : undefined;
  return writer.setMetadata({ name: PENDING, text });
}

/** Fails with `conflict` if the two have different blocks at one height. */
function sharedHeights(blocks: readonly BlockRecord[], held: readonly BlockSummary[]): Set<number> {
  const ids = new Map(held.map(({ height, id }) => [height, id]));
  const shared = blocks.filter(({ height }) => ids.has(height));
  const other = shared.find(({ height, id }) => ids.get(height) !== id);
  if (!other) return new Set(shared.map(({ height }) => height));
  throw new TxErrorsError(
    'conflict',
    `it has block ${other.id} at height ${other.height}, but the store holds ${ids.get(other.height)}`,
  );
}

async function writeBlocks(
  writer: Writer,
  blocks: readonly BlockRecord[],
  superseded: Ranges,
): Promise<Omit<Stored, 'blocks'>> {
  const retracted: number[] = [];
  const removed: number[] = [];
  const disputed: number[] = [];
  let dispute: string | null = null;
  async function write(block: BlockRecord): Promise<void> {
    const isOlder = contains(superseded, block.height);
    try {
      const held = await writer.write(block, { mode: isOlder ? 'importOlder' : 'import' });
      if (isOlder && stillTrue(block, held) !== block) retracted.push(block.height);
    } catch (error) {
      if (hasCode(error, 'out_of_range')) return void removed.push(block.height);
      if (!hasCode(error, 'conflict', 'invalid_argument')) throw error;
      dispute ??= error.message;
      disputed.push(block.height);
    }
  }
  for (let start = 0; start < blocks.length; start += BLOCKS_AT_ONCE)
    await Promise.all(blocks.slice(start, start + BLOCKS_AT_ONCE).map(write));
  const bodies = (heights: number[]): RangeBody[] => rangesOf(heights).map(rangeBody);
  return { removed: bodies(removed), disputed: bodies(disputed), dispute, retracted: bodies(retracted) };
}
