import { invalidArgument, messageOf, TxErrorsError } from '../base/errors.js';
import { clip, contains, type Ranges } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import type { Id } from '../model/ids.js';
import type { BlockFacts, BlockRecord, Removal } from '../model/records.js';
import { validateBlock } from '../model/validate-block.js';
import type { Change } from './changes.js';
import { heldHeights, isAmongRemoved, isSkipped, type Coverage } from './coverage.js';
import { noLongerJoined, type Decision } from './coverage-edit.js';
import type { BlockResult, Commit, Metadata } from './store.js';

/** What a back end holds before a commit. It is asked only about the commit's blocks and `heightsReached`. */
export interface Holdings {
  readonly coverage: Coverage;
  readonly notes: Metadata;
  block(height: number): BlockRecord | undefined;
  heightOf(blockId: Id): number | undefined;
  /** In order. */
  blocksIn(ranges: Ranges): Iterable<BlockRecord>;
  /** The same without entries, which is all that a redrawing asks for. */
  factsIn(ranges: Ranges): readonly BlockFacts[];
}

/** The heights whose blocks a commit reads, apart from those at which it brings one. */
export function heightsReached(coverage: Coverage, { rewindTo, removal, redraw }: Commit): Ranges {
  if (removal) return removal.heights;
  if (redraw) return noLongerJoined(coverage.partial ?? [], redraw);
  return rewindTo === undefined ? [] : clip(heldHeights(coverage), { from: rewindTo + 1, to: Infinity });
}

/** What the store remembers of its chain after the commit, as a copy that the caller's changes cannot reach. */
export function chainAfter({ chain }: Commit, held: Chain | undefined): Chain | undefined {
  if (!chain) return held;
  const { chainId, sporks } = typeof chain === 'function' ? chain(held) : chain;
  return { chainId, sporks: sporks.map(({ id, rootHeight }) => ({ id, rootHeight })) };
}

/** Merges each block with what the store, and the blocks before it in the commit, hold. */
export function decide(holdings: Holdings, commit: Commit): Decision {
  const { blocks, merge, rewindTo, removal, redraw } = commit;
  if (removal) return decideRemoval(holdings, removal);
  const { coverage } = holdings;
  const reached = heightsReached(coverage, commit);
  if (redraw) return { results: [], changes: [], emptied: [], unjoined: holdings.factsIn(reached) };
  const changes = new Map<number, Change>();
  for (const before of holdings.blocksIn(reached))
    changes.set(before.height, { height: before.height, before, after: undefined });
  const newHeights = new Map<Id, number>();

  function removalAt(height: number, held: BlockRecord | undefined): Removal | undefined {
    const lacksSome = held
      ? held.state === 'partial'
      : height <= (rewindTo ?? Infinity) && isAmongRemoved(coverage, height);
    if (!lacksSome) return undefined;
    if (isSkipped(coverage, height)) return 'skipped';
    return contains(coverage.removedHere ?? [], height) ? 'own' : 'inherited';
  }

  function heightOf(id: Id): number | undefined {
    const height = newHeights.get(id) ?? holdings.heightOf(id);
    const change = height === undefined ? undefined : changes.get(height);
    return change && change.after?.id !== id ? undefined : height;
  }

  function decideBlock(incoming: BlockRecord): BlockResult {
    const { height } = incoming;
    const earlier = changes.get(height);
    const held = earlier ? earlier.after : holdings.block(height);
    let merged: BlockRecord;
    try {
      merged = merge(held, incoming, removalAt(height, held), holdings.notes);
    } catch (error) {
      return { refused: asRefusal(error, height) };
    }
    if (merged === held) return { held, changed: false };

    const flaw = validateBlock(merged, height);
    if (flaw) return { refused: invalidArgument(`block ${height} cannot be stored: ${flaw}`) };
    const otherHeight = merged.id === held?.id ? undefined : heightOf(merged.id);
    if (otherHeight !== undefined) {
      const message = `block ${merged.id} is held at height ${otherHeight}, so it cannot be at ${height}`;
      return { refused: new TxErrorsError('conflict', message) };
    }
    changes.set(height, { height, before: earlier ? earlier.before : held, after: merged });
    newHeights.set(merged.id, height);
    return { held: merged, changed: true };
  }

  const results = blocks.map(decideBlock);
  return { results, changes: [...changes.values()], emptied: [] };
}

function decideRemoval(
  holdings: Holdings,
  { heights, heed, keep }: NonNullable<Commit['removal']>,
): Decision {
  heed?.(holdings.notes);
  const changes: Change[] = [];
  const emptied = heights.filter((range) => {
    let isEmptied = true;
    for (const before of holdings.blocksIn([range])) {
      const after = keep(before);
      const flaw = after && after !== before && validateBlock(after, before.height);
      if (flaw) throw invalidArgument(`block ${before.height} cannot be stored: ${flaw}`);
      if (after !== before) changes.push({ height: before.height, before, after });
      isEmptied &&= !after;
    }
    return isEmptied;
  });
  return { results: [], changes, emptied };
}

function asRefusal(cause: unknown, height: number): TxErrorsError {
  if (cause instanceof TxErrorsError) return cause;
  return new TxErrorsError('internal', `block ${height} could not be merged: ${messageOf(cause)}`, { cause });
}
