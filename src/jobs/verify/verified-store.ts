import { TxErrorsError } from '../../base/errors.js';
import { MAX_INDEX, type Position } from '../../model/ids.js';
import type { BlockRecord } from '../../model/records.js';
import type { Searchable } from '../../store/search-snapshot.js';
import type { BlockReader } from '../../store/store.js';

/** A store that is being verified, here or behind a server. */
export interface VerifiedStore extends Pick<BlockReader, 'chain' | 'coverage'> {
  /** Reads a complete block, and checks that its ids lead back to it. Fails with `store_unreadable` if not. */
  inspect(height: number): Promise<BlockRecord>;
  /** Absent behind a server, which would ask its nodes about a placeholder, or another server about a partial block. */
  readonly local?: BlockReader & Searchable;
}

export function indexDisagrees(problem: string): TxErrorsError {
  return new TxErrorsError('store_unreadable', problem);
}

export function localVerifiedStore(store: BlockReader & Searchable): VerifiedStore {
  return {
    chain: () => store.chain(),
    coverage: () => store.coverage(),
    local: store,
    async inspect(height) {
      const block = await inspectLocally(store, height);
      if (block?.state !== 'complete')
        throw indexDisagrees(`height ${height} is listed as complete, but is not`);
      return block;
    },
  };
}

/** Reads a block in any state, and checks that the indexes lead back to it. */
export async function inspectLocally(
  store: BlockReader & Searchable,
  height: number,
): Promise<BlockRecord | undefined> {
  const block = await store.block(height);
  if (!block) return undefined;
  if ((await store.summary(block.id))?.height !== height) {
    throw indexDisagrees(`block ${block.id} at height ${height} cannot be found by its id`);
  }
  for (const { transactionId, index } of block.errors) {
    const [found] = await store.failuresOf(transactionId, {
      limit: 1,
      after: positionBefore(height, index),
    });
    if (found?.block.height !== height || found.index !== index) {
      throw indexDisagrees(`transaction ${transactionId} at height ${height} cannot be found by its id`);
    }
  }
  if (block.errors.length > 0 && !(await store.readForSearch((snapshot) => snapshot.isIndexed(height)))) {
    throw indexDisagrees(
      `searches miss the failures at height ${height}; run serve once with --rebuild-search-index`,
    );
  }
  return block;
}

function positionBefore(height: number, index: number): Position | undefined {
  if (index > 0) return { height, index: index - 1 };
  return height > 0 ? { height: height - 1, index: MAX_INDEX } : undefined;
}
