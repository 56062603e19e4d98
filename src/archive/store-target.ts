import { isDeepStrictEqual } from 'node:util';
import { hasCode, ignoreError, TxErrorsError } from '../base/errors.js';
import {
  clip,
  firstFrom,
  intersect,
  isWithin,
  normalize,
  overlap,
  union,
  rangesOf,
  subtract,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { rangeBody, rangeIn } from '../schema/ranges.js';
import { heldHeights, triedHeights } from '../store/coverage.js';
import type { JournalReader } from '../store/journal.js';
import { knowsFailures, type BlockRecord, type BlockSummary } from '../store/records.js';
import type { BlockReader, NoteReader } from '../store/store.js';
import type { Writer } from '../writer/writer.js';
import { AwaitedHeights } from './awaited.js';
import { chainIn, factsOf, intendedIn, mergeFacts } from './facts.js';
import { readChunk } from './format/chunk-reader.js';
import { WINDOW_HEIGHTS, type Facts } from './format/manifest.js';
import { outlineLine, outlineOf } from './format/outline.js';
import { shortfallIn } from './shortfall.js';
import type { ImportTarget, Stored } from './target.js';

/** One commit's worth, so that the newest blocks of a running server never queue behind a whole chunk. */
const BLOCKS_AT_ONCE = 1000;

export interface StoreParts {
  readonly store: BlockReader & JournalReader & NoteReader;
  readonly writer: Pick<Writer, 'import' | 'markPruned' | 'intend' | 'setChain' | 'note' | 'redraw'>;
}

export interface StoreAccess {
  /** Undefined while there is no store. */
  existing(): Promise<StoreParts | undefined>;
  /** Creates the store if need be. It is called only with something verified to put there. */
  created(): Promise<StoreParts>;
}

export function storeTarget(access: StoreAccess): ImportTarget {
  const readAhead = new WeakMap<Buffer, Promise<BlockRecord[]>>();

  async function heldAt(facts: Facts, heights: HeightRange): Promise<BlockSummary[]> {
    const store = (await access.existing())?.store;
    if (!store) return [];
    mergeFacts(factsOf(await store.chain(), undefined), facts, 'the store');
    if (clip(heldHeights(await store.coverage()), heights).length === 0) return [];
    return store.readJournal((journal) => journal.summaries(heights));
  }

  async function adopt(facts: Facts): Promise<StoreParts> {
    const parts = await access.created();
    const { store, writer } = parts;
    const held = factsOf(await store.chain(), (await store.coverage()).intended);
    const merged = mergeFacts(held, facts, 'the store');
    const [chain, intended] = [chainIn(merged), intendedIn(merged)];
    if (chain && !isDeepStrictEqual(chain, chainIn(held)))
      await writer.setChain(
        (now) => chainIn(mergeFacts(factsOf(now, undefined), facts, 'the store')) ?? chain,
      );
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
      const isSame = chunk.outline !== null && chunk.outline === outlineOf(held.map(outlineLine));
      return { standing: isSame ? 'held' : 'overlaps' };
    },
    async compare({ facts, chunk }, bytes) {
      const blocks = await readChunk(chunk, bytes, facts.chain_id);
      return { shared: sharedHeights(blocks, await heldAt(facts, rangeIn(chunk))).size };
    },
    expect({ facts, chunk }, bytes) {
      const reading = readChunk(chunk, bytes, facts.chain_id);
      // `store` reports the failure, if it comes to that.
      reading.catch(ignoreError);
      readAhead.set(bytes, reading);
    },
    async store({ facts, range, chunk }, bytes) {
      const all = await (readAhead.get(bytes) ?? readChunk(chunk, bytes, facts.chain_id));
      const shared = sharedHeights(all, await heldAt(facts, rangeIn(chunk)));
      const heights = rangeIn(range);
      const blocks = all.filter(({ height }) => isWithin(heights, height));
      // A block of which nothing is known could only replace the cause that is held with an older one.
      const telling = blocks.filter((block) => knowsFailures(block) || !shared.has(block.height));
      return { blocks: blocks.length, ...(await writeBlocks((await adopt(facts)).writer, telling)) };
    },
    async prune({ facts, pruned }) {
      const { store, writer } = await adopt(facts);
      const intended = intendedHeights(factsOf(undefined, (await store.coverage()).intended));
      // Nothing fetches a pruned height, so another instance's limits must not close this store's own gaps.
      const own = subtract(intended, await new AwaitedHeights(store, writer).read());
      await writer.markPruned(subtract(normalize(pruned.map(rangeIn)), own));
      return { marked: true };
    },
    async finish({ facts, range, is_whole: isWhole, partial }) {
      const parts = await adopt(facts);
      const { store, writer } = parts;
      if (partial) await redraw(parts, rangeIn(range), normalize(partial.map(rangeIn)));
      if (isWhole) await new AwaitedHeights(store, writer).settle(rangeIn(range));
      return { findings: shortfallIn(await store.coverage(), rangeIn(range)) };
    },
  };
}

/** In short steps, because each reads the headers of its heights. */
async function redraw({ store, writer }: StoreParts, range: HeightRange, partial: Ranges): Promise<void> {
  const coverage = await store.coverage();
  const own = coverage.partial ?? [];
  const differing = clip(
    union(subtract(own, partial), intersect(subtract(partial, own), triedHeights(coverage))),
    range,
  );
  for (let from = differing[0]?.from; from !== undefined; from = firstFrom(differing, from + WINDOW_HEIGHTS))
    await writer.redraw({ heights: overlap(range, { from, to: from + WINDOW_HEIGHTS - 1 }), partial });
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
): Promise<Omit<Stored, 'blocks'>> {
  const removed: number[] = [];
  const disputed: number[] = [];
  let dispute: string | null = null;
  const write = (block: BlockRecord): Promise<unknown> =>
    writer.import(block).catch((error: unknown) => {
      if (hasCode(error, 'out_of_range')) return removed.push(block.height);
      if (!hasCode(error, 'conflict', 'invalid_argument')) throw error;
      dispute ??= error.message;
      return disputed.push(block.height);
    });
  for (let start = 0; start < blocks.length; start += BLOCKS_AT_ONCE)
    await Promise.all(blocks.slice(start, start + BLOCKS_AT_ONCE).map(write));
  return { removed: rangesOf(removed).map(rangeBody), disputed: rangesOf(disputed).map(rangeBody), dispute };
}
