import type { HeightRange, Ranges } from '../base/ranges.js';
import type { Member } from '../store/cluster-store.js';

/** A member that has been silent for this long counts as dead, and holds nothing. */
export const LEASE_MS = 8000;

/** What one member does for the whole group. The first two are held once for each spork, and the tip comes with its repairs. */
export type LeaderTask = 'tip' | 'accounts' | 'alerts' | 'retention';

/** How far a process indexes. */
export interface IndexingRange {
  /** The heights that it means to store. */
  readonly range: HeightRange | undefined;
  /** Whether that range ends at the head, at a head of some time ago, or at `--end-height`. */
  readonly end: 'current' | 'outdated' | 'fixed';
}

/** What an indexing process says of itself. */
export interface IndexerReport extends IndexingRange {
  /** The heights that it may come to store, those not yet sealed too. */
  readonly goal: HeightRange;
  readonly isPaused: boolean;
  /** Why it cannot follow the chain, if it cannot. */
  readonly outage: string | undefined;
  /** The same, in words for the public. */
  readonly publicOutage?: string;
  /** Blocks above this one raise alerts. */
  readonly liveAbove: number | undefined;
  /** The rest is known once its Access node has answered. */
  readonly work?: {
    readonly sporkRoot: number;
    /** Where its share begins if it follows the tip. */
    readonly tipFrom: number;
    readonly inFlight: Ranges;
    /** It has Execution nodes, and none answers. */
    readonly areNodesDown: boolean;
    readonly indexesAccounts: boolean;
  };
}

export interface MemberReport {
  /** Absent if it adds no blocks. */
  readonly indexer: IndexerReport | undefined;
  readonly hasWebhook: boolean;
  /** It has limits, and they are the ones that the store remembers. */
  readonly appliesLimits: boolean;
}

/** All that the others know of a member. Releases that run side by side read each other's. */
export interface MemberStatus extends MemberReport {
  readonly duties: readonly LeaderTask[];
  /** No other member fetches these. */
  readonly leased: Ranges;
  /** It is as good as any to follow the tip. */
  readonly isFit: boolean;
  /** It has stopped on request. Its card stays so that streams wait through a restart. */
  readonly hasLeft?: true;
}

export function isAlive({ card, silentForMs }: Member<MemberStatus>): boolean {
  return !card.hasLeft && silentForMs < LEASE_MS;
}
