import { hasCode } from '../../base/errors.js';
import { presetOf } from '../../config/networks.js';
import { resolveStartHeight } from '../../ingest/start-height.js';
import type { AccessNode } from '../../nodes/access-node.js';
import type { NetworkInfo } from '../../nodes/network-info.js';
import { orNothing } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';
import { splitServed } from '../../nodes/split-served.js';
import type { Sporks } from '../../nodes/sporks.js';
import type { ReferenceBlock } from '../../retention/newest.js';
import { NOTHING_HELD } from '../../store/coverage.js';
import type { IndexerParts } from './parts.js';

/** Decides where indexing starts, from the flags, the head and the retention limits. */
export class StartOfIndexing {
  /** The first height to index. Set once the head is known, and the limits have passed their check. */
  height: number | undefined;

  constructor(
    private readonly sporks: Sporks,
    private readonly parts: IndexerParts,
  ) {}

  /** Like `height`, but known at once if it does not depend on the head. So past sporks need not wait for the live one. */
  get lowest(): number | undefined {
    const { config, retention } = this.parts;
    const { startHeight = 0, liveOnly } = config;
    return this.height ?? (liveOnly || startHeight < 0 || retention?.hasLimits ? undefined : startHeight);
  }

  /** Fails if the flags do not fit the newest spork's node, or if the limits would remove too much. */
  async resolve(network: NetworkInfo, access: AccessNode): Promise<void> {
    const { config, store, retention } = this.parts;
    // Naming past sporks asks for all of history, even under `--network`.
    const hasPast = this.sporks.past.length > 0;
    const range = { ...config, recentBlocks: hasPast ? undefined : presetOf(config)?.recentBlocks };
    const node = { firstHeight: hasPast ? 0 : network.firstHeight, sealedHeight: access.sealedHeight ?? 0 };
    const height = this.height ?? resolveStartHeight(range, node, (await store?.coverage()) ?? NOTHING_HELD);
    if (retention?.hasLimits) await retention.admit(await this.lastBlockToIndex(access));
    this.height = height;
  }

  /** Skips those heights of one spork that the limits would remove, and takes back what earlier limits skipped. */
  async skipExpired({ access, heights }: Sources): Promise<void> {
    const newest = this.sporks.newestFirst.find((node) => node.network)?.access ?? access;
    const head = await this.lastBlockToIndex(newest);
    if (!head || !heights) return;
    const served = { from: heights.from, to: Math.min(heights.to, head.height) };
    try {
      await this.parts.retention?.skipExpired(served, this.lowest ?? Infinity, head, (isEarly) =>
        splitServed(access, served, isEarly),
      );
    } catch (error) {
      // The writer has logged the failure, and retention skips these heights later.
      if (!hasCode(error, 'write_failed')) throw error;
    }
  }

  /** The sealed head, or the block of `--end-height` below it. Undefined if no Access node gives that. */
  private async lastBlockToIndex(newest: AccessNode): Promise<ReferenceBlock | undefined> {
    const { endHeight = Infinity } = this.parts.config;
    const isBelowHead = endHeight < (newest.sealedHeight ?? 0);
    const access = this.sporks.at(endHeight)?.access ?? newest;
    const header = isBelowHead
      ? (await access.locate(endHeight, 'chain').catch(orNothing()))?.header
      : newest.head;
    return header && { height: header.height, time: header.timestamp.getTime() };
  }
}
