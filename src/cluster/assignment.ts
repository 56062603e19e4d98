import { union, type Ranges } from '../base/ranges.js';
import { pastSporkTask, type MemberStatus, type LeaderTask, type MemberReport } from './member-status.js';

// There is no coordinator. Each member works out its own assignment from the statuses of the other living members.

/** Gives the other members that index the same spork. */
export function peersOf({ indexer }: MemberReport, others: readonly MemberStatus[]): MemberStatus[] {
  const root = indexer?.work?.sporkRoot;
  return root === undefined ? [] : others.filter((other) => other.indexer?.work?.sporkRoot === root);
}

export function reportedHead({ indexer }: MemberReport): number {
  return indexer?.range?.to ?? -1;
}

export function isIndexing({ indexer }: MemberReport): boolean {
  return indexer?.work !== undefined && !indexer.isPaused;
}

/** Whether the member is indexing, and its nodes answer. */
export function isHealthy(report: MemberReport): boolean {
  return isIndexing(report) && report.indexer?.outage === undefined && !report.indexer?.work?.areNodesDown;
}

/** Whether no peer is better placed to follow the tip. The member that stores a block raises its alerts, so a webhook counts. */
export function isFit(report: MemberReport, others: readonly MemberStatus[], isLagging: boolean): boolean {
  const isBetter = (peer: MemberStatus): boolean =>
    (report.indexer?.end === 'fixed' && reportedHead(peer) > reportedHead(report)) ||
    (peer.isFit && peer.hasWebhook && !report.hasWebhook);
  return isHealthy(report) && !isLagging && !peersOf(report, others).filter(isHealthy).some(isBetter);
}

/** The first member to find a task free leads it. A leader gives up `tip` or `accounts` if a peer is better placed. */
export function leaderTasksOf(
  report: MemberReport,
  fit: boolean,
  others: readonly MemberStatus[],
): LeaderTask[] {
  const isFree = (task: LeaderTask, among: readonly MemberStatus[]): boolean =>
    !among.some(({ duties }) => duties.includes(task));
  const peers = peersOf(report, others);
  const keepsAccounts = ({ indexer }: MemberReport): boolean => indexer?.work?.indexesAccounts === true;
  const wanted: Record<LeaderTask, boolean> = {
    tip: isIndexing(report) && (fit || !peers.some((peer) => peer.isFit)) && isFree('tip', peers),
    accounts:
      isIndexing(report) &&
      keepsAccounts(report) &&
      (isHealthy(report) || !peers.filter(keepsAccounts).some(isHealthy)) &&
      isFree('accounts', peers),
    alerts: report.hasWebhook && isFree('alerts', others),
    // A member without limits only frees disk space, so it gives way to one that applies limits.
    retention:
      canRemove(report) &&
      (report.appliesLimits || !others.some((other) => other.appliesLimits && canRemove(other))) &&
      isFree('retention', others),
  };
  const pastSporks = report.indexer?.isPaused ? [] : (report.indexer?.pastSporks ?? []);
  for (const task of pastSporks.map(pastSporkTask)) wanted[task] = isFree(task, others);
  return (Object.keys(wanted) as LeaderTask[]).filter((task) => wanted[task]);
}

/**
 * Gives the heights that this member must leave to others: their leases, and all that the leader for `tip` fetches.
 * A member whose nodes do not answer also leaves its healthy peers their whole ranges.
 */
export function reservedByOthers(report: MemberReport, others: readonly MemberStatus[]): Ranges {
  const peers = peersOf(report, others);
  const tips = peers.flatMap(({ duties, indexer }) =>
    duties.includes('tip') && indexer?.work
      ? { from: indexer.work.tipFrom, to: Number.MAX_SAFE_INTEGER }
      : [],
  );
  const betterServed = isHealthy(report)
    ? []
    : peers.filter(isHealthy).flatMap(({ indexer }) => indexer?.range ?? []);
  return union(tips, betterServed, ...others.map(({ leased }) => leased));
}

/** An indexer removes nothing before its Access node has answered. */
function canRemove({ indexer }: MemberReport): boolean {
  return !indexer || indexer.work !== undefined;
}
