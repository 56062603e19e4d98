import { isDeepStrictEqual } from 'node:util';
import { hasCode, ignoreError, TxErrorsError } from '../base/errors.js';
import {
  clip,
  contains,
  intersect,
  isWithin,
  rangesOf,
  subtract,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { stillTrue } from '../model/merge.js';
import { knowsFailures, type BlockRecord, type BlockSummary } from '../model/records.js';
import type { RangeBody } from '../model/schema/bodies.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import { requireRecount } from '../retention/guard.js';
import { heldHeights } from '../store/coverage.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { Streamable } from '../store/stream-snapshot.js';
import type { Writer } from '../store/writer/writer.js';
import { AwaitedHeights } from './awaited.js';
import { chainIn, factsOf, intendedIn, mergeFacts } from './facts.js';
import { readChunk } from './format/chunk-reader.js';
import { blockFingerprint, chunkFingerprint } from './format/fingerprint.js';
import type { Facts } from './format/manifest.js';
import { additionsTo } from './protection.js';
import { gapFindings } from './report.js';
import type { ImportTarget, Stored } from './target.js';

/** One commit's worth, so that the newest blocks of a running server never queue behind a whole chunk. */
const BLOCKS_AT_ONCE = 1000;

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

  async function heldAt(facts: Facts, heights: HeightRange): Promise<BlockSummary[]> {
    const store = (await access.existing())?.store;
    if (!store) return [];
    mergeFacts(factsOf(await store.chain(), undefined), facts, 'the store');
    if (clip(heldHeights(await store.coverage()), heights).length === 0) return [];
    return store.readForStreams((journal) => journal.summaries(heights));
  }

  async function adopt(facts: Facts): Promise<StoreParts> {
    const parts = await access.created();
    const { store, writer } = parts;
    const held = factsOf(await store.chain(), (await store.coverage()).intended);
    const merged = mergeFacts(held, facts, 'the store');
    if (waiting.size > 0)
      await writer.setMetadata(...Array.from(waiting, ([name, text]) => ({ name, text })));
    waiting.clear();
    const [chain, intended] = [chainIn(merged), intendedIn(merged)];
    if (chain && !isDeepStrictEqual(chain, chainIn(held))) await writer.setChain(chain);
    // This precedes the blocks, so that after a kill or a refusal the rest reads as missing.
    if (intended && !isDeepStrictEqual(intended, intendedIn(held))) {
      await new AwaitedHeights(store, writer).add(subtract([intended], intendedHeights(held)));
      await writer.intend(intended);
    }
    return parts;
  }

  return {
    async inspect({ facts, chunk }) {
      const held = await heldAt(facts, rangeIn(chunk));
      if (held.length === 0) return { standing: 'new' };
      const isSame = chunk.outline !== null && chunk.outline === chunkFingerprint(held.map(blockFingerprint));
      return { standing: isSame ? 'held' : 'overlaps' };
    },
    async compare({ facts, chunk }, bytes) {
      const blocks = await readChunk(chunk, bytes, facts.chain_id);
      return { shared: sharedHeights(blocks, await heldAt(facts, rangeIn(chunk))).size };
    },
    async protect({ facts }, protection) {
      const parts = await access.existing();
      mergeFacts(factsOf(await parts?.store.chain(), undefined), facts, 'the store');
      const { notes, renamed } = additionsTo((await parts?.store.metadata()) ?? waiting, protection);
      if (!parts) for (const { name, text = '' } of notes) waiting.set(name, text);
      else if (notes.length > 0) await parts.writer.setMetadata(...notes);
      return { renamed };
    },
    expect({ facts, chunk }, bytes) {
      const reading = readChunk(chunk, bytes, facts.chain_id);
      // `store` reports the failure, if it comes to that.
      reading.catch(ignoreError);
      readAhead.set(bytes, reading);
    },
    async store({ facts, range, chunk, overtaken, predates_checks: predating }, bytes) {
      const all = await (readAhead.get(bytes) ?? readChunk(chunk, bytes, facts.chain_id));
      const shared = sharedHeights(all, await heldAt(facts, rangeIn(chunk)));
      const heights = rangeIn(range);
      const blocks = all.filter(({ height }) => isWithin(heights, height));
      // A block of which nothing is known could only replace the cause that is held with an older one.
      const telling = blocks.filter((block) => knowsFailures(block) || !shared.has(block.height));
      const { store, writer } = await adopt(facts);
      await requireRecount(store, writer);
      const gained = blocks.filter(({ state, height }) => state === 'complete' && !shared.has(height));
      const unasked = intersect(rangesIn(predating), rangesOf(gained.map(({ height }) => height)));
      if (unasked.length > 0) await writer.run({ type: 'mark', predatesChecks: unasked });
      const older = rangesIn(overtaken);
      const uncounted = blocks.filter(({ height }) => !shared.has(height) || !contains(older, height));
      return { blocks: uncounted.length, ...(await writeBlocks(writer, telling, older)) };
    },
    async prune({ facts, pruned, skipped }) {
      const { store, writer } = await adopt(facts);
      const intended = intendedHeights(factsOf(undefined, (await store.coverage()).intended));
      // Nothing fetches a pruned height, so another instance's limits must not close this store's own gaps.
      const own = subtract(intended, await new AwaitedHeights(store, writer).read());
      await writer.run({
        type: 'mark',
        markPruned: subtract(rangesIn(pruned), own),
        skip: subtract(rangesIn(skipped), own),
      });
      return { marked: true };
    },
    async finish({ facts, range, is_whole: isWhole }) {
      const { store, writer } = await adopt(facts);
      if (isWhole) await new AwaitedHeights(store, writer).settle(rangeIn(range));
      return { findings: gapFindings(await store.coverage(), rangeIn(range)) };
    },
  };
}

function intendedHeights(facts: Facts): Ranges {
  const intended = intendedIn(facts);
  return intended ? [intended] : [];
}

/** Fails with `conflict` if the two have different blocks at one height. */
function sharedHeights(blocks: readonly BlockRecord[], held: readonly BlockSummary[]): Set<number> {
  const ids = new Map(held.map(({ height, id }) => [height, id]));
  const shared = blocks.filter(({ height }) => ids.has(height));
  const rival = shared.find(({ height, id }) => ids.get(height) !== id);
  if (!rival) return new Set(shared.map(({ height }) => height));
  throw new TxErrorsError(
    'conflict',
    `it has block ${rival.id} at height ${rival.height}, but the store holds ${ids.get(rival.height)}`,
  );
}

async function writeBlocks(
  writer: StoreParts['writer'],
  blocks: readonly BlockRecord[],
  overtaken: Ranges,
): Promise<Omit<Stored, 'blocks'>> {
  const retracted: number[] = [];
  const removed: number[] = [];
  const disputed: number[] = [];
  let dispute: string | null = null;
  async function write(block: BlockRecord): Promise<void> {
    const isOlder = contains(overtaken, block.height);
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
