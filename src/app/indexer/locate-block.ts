import { LRUCache } from 'lru-cache';
import { isWithin } from '../../base/ranges.js';
import type { BlockHeader, BlockRef, Id } from '../../model/ids.js';
import type { LocatedBlock } from '../../nodes/access-node.js';
import { isCallFailure } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';
import { beyondNodes, notOnNode, unlessRemoved } from '../../read/lookup/errors.js';
import { triedHeights, wholeHeights } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import { isSporkAmong, type Finding, type SporkSearch } from './spork-search.js';

const REMEMBERED_BLOCKS = 1000;

export interface BlockOnNode extends LocatedBlock {
  /** The nodes of the block's spork. */
  readonly node: Sources | undefined;
}

/** Finds a block's header, and the spork whose nodes have the block. */
export class BlockLocator {
  /** The nodes to ask for a block id, in order, where a transaction's result has told something about the block. */
  private readonly leads = new LRUCache<Id, readonly Sources[]>({ max: REMEMBERED_BLOCKS });

  constructor(
    private readonly search: SporkSearch,
    private readonly store: BlockReader | undefined,
  ) {}

  /** Fails if there is no such block, or nobody can say. */
  async locate(ref: BlockRef): Promise<BlockOnNode> {
    await this.search.sporks.recall();
    const found = await (typeof ref === 'number'
      ? this.atHeight(ref, (node) => headerOn(node, ref))
      : this.withId(ref));
    if (found.answer) return { ...found.answer, node: found.node };
    const coverage = await this.store?.coverage();
    throw typeof ref === 'number'
      ? beyondNodes(ref, this.search.sporks, coverage)
      : unlessRemoved(notOnNode(ref, 0), coverage, found.searched);
  }

  /** The nodes to ask about a sealed block. Failing all else they are the live ones, whose Execution nodes may have it. */
  async nodeOf({ height }: BlockHeader): Promise<Sources | undefined> {
    const { sporks } = this.search;
    const { live } = sporks;
    if (live && sporks.past.length === 0) {
      // Execution nodes that the snapshot names are not known before the first connection.
      if (!live.network && live.executionNodes.needsSnapshot) await live.tryToConnect();
      return live;
    }
    const known = sporks.at(height);
    if (known) return known;
    await sporks.recall();
    const found = await this.atHeight(height, (node) => Promise.resolve(node), true);
    return found.answer ?? live;
  }

  /** Takes note of a block that `teller` has named in a result, so that the search for it is short. */
  noteResult(blockId: Id, height: number | undefined, teller: Sources, lacksBlock: boolean): void {
    const { newestFirst, past } = this.search.sporks;
    const mayHaveIt = ({ heights }: Sources): boolean =>
      height === undefined || !heights || isWithin(heights, height);
    const others = newestFirst.filter((node) => node !== teller && mayHaveIt(node));
    if (past.length > 0) this.leads.set(blockId, lacksBlock ? [...others, teller] : [teller, ...others]);
  }

  /** A past spork ends at its last sealed height, so its node is never asked about the unsealed blocks above. */
  private atHeight<Answer extends object>(
    height: number,
    ask: (node: Sources) => Promise<Answer | undefined>,
    isOptional = false,
  ): Promise<Finding<Answer>> {
    const isOwner = (node: Sources): boolean => isWithin(node.sporkHeights, height);
    // Nodes that have the height come first, then those that may have it. Rank 4 is known to lack it.
    const rank = (node: Sources): number => {
      if (!node.heights) return 3;
      if (!isOwner(node)) return 4;
      return node.failure ? 2 : Number(!isWithin(node.heights, height));
    };
    const { newestFirst, live } = this.search.sporks;
    return this.search.find({
      subject: `height ${height}`,
      isForId: false,
      // The live node is asked even if it lacked the height before, because its address may have changed hands.
      nodes: newestFirst.filter((node) => node === live || rank(node) < 4).sort((a, b) => rank(a) - rank(b)),
      ask: (node) => node.connect().then(() => (isOwner(node) ? ask(node) : undefined)),
      isDispensable: (node) => isOptional || rank(node) === 4,
    });
  }

  private async withId(id: Id): Promise<Finding<LocatedBlock>> {
    const { newestFirst, past } = this.search.sporks;
    const coverage = past.length > 0 ? await this.store?.coverage() : undefined;
    const [whole, tried] = coverage ? [wholeHeights(coverage), triedHeights(coverage)] : [[], []];
    return this.search.find({
      subject: `block ${id}`,
      isForId: true,
      nodes: (this.leads.get(id) ?? newestFirst).filter((node) => !isSporkAmong(node, whole)),
      ask: (node) => headerOn(node, id),
      isDispensable: (node) => isSporkAmong(node, tried),
    });
  }
}

async function headerOn(node: Sources, ref: BlockRef): Promise<LocatedBlock | undefined> {
  await node.connect();
  try {
    const located = await node.access.locate(ref, 'lookup');
    // The header may have come over a new connection, which must be of the same network.
    await node.connect();
    return located;
  } catch (error) {
    if (!isCallFailure(error, 'not_found')) return node.access.rethrowAsUnavailable(error);
    if (typeof ref === 'number') throw notOnNode(ref, node.access.sealedHeight ?? 0);
    return undefined;
  }
}
