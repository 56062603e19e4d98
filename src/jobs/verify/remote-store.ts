import { hasCode } from '../../base/errors.js';
import type { Ranges } from '../../base/ranges.js';
import type { ChainFacts } from '../../ingest/chain-binding.js';
import { blockIn } from '../../model/records-in-bodies.js';
import type { RangesPageBody } from '../../model/schema/bodies.js';
import { PAGE_LIMIT } from '../../model/schema/parameters.js';
import type { Queries } from '../../model/schema/queries.js';
import { allPages, rangeIn, rangesIn } from '../../model/schema/ranges.js';
import { indexDisagrees, type VerifiedStore } from './verified-store.js';

export interface RemoteStore extends Queries {
  ranges(from: number): Promise<RangesPageBody>;
}

/**
 * The store behind a server's public routes. A server with nodes answers from them where an index has
 * lost a key, so this sees less than a check on the store itself.
 */
export function remoteVerifiedStore(queries: RemoteStore): VerifiedStore & ChainFacts {
  const byId = <Body>(id: string, answer: Promise<Body>): Promise<Body> =>
    answer.catch((error: unknown) => {
      const isLost = hasCode(error, 'unknown_block', 'unknown_transaction', 'not_failed');
      throw isLost ? indexDisagrees(`${id} cannot be found by its id`) : error;
    });

  return {
    async coverage() {
      const status = await queries.status();
      const { ranges, intended_range: intended, failures } = status;
      const pages = status.ranges_shortened ? await allPages((from) => queries.ranges(from)) : [ranges];
      const heights = (state: keyof typeof ranges): Ranges =>
        rangesIn(pages.flatMap((page) => page[state] ?? []));
      return {
        complete: heights('complete'),
        placeholder: heights('placeholder'),
        partial: ranges.partial && heights('partial'),
        pruned: ranges.pruned && heights('pruned'),
        intended: intended ? rangeIn(intended) : undefined,
        failures,
      };
    },
    async chain() {
      const status = await queries.status();
      const sporks = status.sporks.map((spork) => ({
        id: spork.spork_id,
        rootHeight: Number(spork.root_height),
      }));
      return status.chain_id ? { chainId: status.chain_id, sporks } : undefined;
    },
    summary: (height) => queries.block(height).then(blockIn, () => undefined),
    async inspect(height) {
      const block = blockIn(await queries.block(height));
      if (
        block.state !== 'complete' ||
        blockIn(await byId(block.id, queries.block(block.id))).height !== height
      ) {
        throw indexDisagrees(`height ${height} is not served as the status and its id say`);
      }
      for (const { transactionId } of block.errors) {
        const page = await byId(
          transactionId,
          queries.transaction(transactionId, { limit: PAGE_LIMIT.default }),
        );
        if (!page.next_cursor && !page.errors.some(({ block_id: id }) => id === block.id)) {
          throw indexDisagrees(`transaction ${transactionId} at height ${height} cannot be found by its id`);
        }
      }
      return block;
    },
  };
}
