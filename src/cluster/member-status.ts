import type { HeightRange, Ranges } from '../base/ranges.js';
import type { Member } from '../store/cluster-store.js';

/** A member that has been silent for this long counts as dead, and holds nothing. */
export const LEASE_MS = 8000;

/**
 * Work that only one member of the cluster does. Each spork has its own leader for `tip`, which includes the
 * repair of placeholders, and for `accounts`. A past spork is one task.
 */
export type LeaderTask = 'tip' | 'accounts' | 'alerts' | 'retention' | `spork-${number}`;

export function pastSporkTask(firstHeight: number): LeaderTask {
  return `spork-${firstHeight}`;
}

/** How far a process indexes. */
export interface IndexingRange {
  /** The sealed heights that the process means to store. */
  readonly range: HeightRange | undefined;
  /** Whether that range ends at the head, at a head of some time ago, or at `--end-height`. */
  readonly end: 'current' | 'outdated' | 'fixed';
}

/** What a member that indexes tells the others. */
export interface IndexerReport extends IndexingRange {
  /** The heights that the member is going to store, unsealed ones included. */
  readonly goal: HeightRange;
  readonly isPaused: boolean;
  /** Why the member cannot follow the chain at present. */
  readonly outage: string | undefined;
  /** The outage as public listeners may describe it. */
  readonly publicOutage?: string;
  /** Blocks above this one raise alerts. */
  readonly liveAbove: number | undefined;
  /** The first heights of the past sporks whose nodes answer the member. */
  readonly pastSporks?: readonly number[];
  /** Absent until the member's Access node has answered. */
  readonly work?: {
    readonly sporkRoot: number;
    /** The lowest height that the member would fetch as the leader for `tip`. */
    readonly tipFrom: number;
    readonly inFlight: Ranges;
    /** The member has Execution nodes, and none of them answers. */
    readonly areNodesDown: boolean;
    readonly indexesAccounts: boolean;
  };
}

export interface MemberReport {
  /** Absent if the member does not index. */
  readonly indexer: IndexerReport | undefined;
  readonly hasWebhook: boolean;
  /** The member has retention limits, and they are the ones that the store remembers. */
  readonly appliesLimits: boolean;
}

/** All that the others know of a member. It is stored as JSON and read by other releases, so its field names are fixed. */
export interface MemberStatus extends MemberReport {
  /** The tasks for which the member is the leader. */
  readonly duties: readonly LeaderTask[];
  /** No other member fetches these heights. */
  readonly leased: Ranges;
  /** No other member is better placed to follow the tip. */
  readonly isFit: boolean;
  /** The member has stopped on request. Its status stays, so that streams wait through a restart. */
  readonly hasLeft?: true;
}

export function isAlive({ status, silentForMs }: Member<MemberStatus>): boolean {
  return !status.hasLeft && silentForMs < LEASE_MS;
}
