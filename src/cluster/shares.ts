import { union, type Ranges } from '../base/ranges.js';
import type { MemberStatus, LeaderTask, MemberReport } from './member-status.js';

// Who does what. Each member works out its own share, in its turn, from the cards of the living others.

/** The others that index its spork. */
export function peersOf({ indexer }: MemberReport, others: readonly MemberStatus[]): MemberStatus[] {
  const root = indexer?.work?.sporkRoot;
  return root === undefined ? [] : others.filter((other) => other.indexer?.work?.sporkRoot === root);
}

export function reportedHead({ indexer }: MemberReport): number {
  return indexer?.range?.to ?? -1;
}

export function isWorking({ indexer }: MemberReport): boolean {
  return indexer?.work !== undefined && !indexer.isPaused;
}

/** It works, and its nodes answer. */
export function isAble(report: MemberReport): boolean {
  return isWorking(report) && report.indexer?.outage === undefined && !report.indexer?.work?.areNodesDown;
}

/** Whether it is as good as any to follow the tip. Alerts are raised by whoever stores a block, so a webhook counts. */
export function isFit(report: MemberReport, others: readonly MemberStatus[], isLagging: boolean): boolean {
  const isBetter = (peer: MemberStatus): boolean =>
    (report.indexer?.end === 'fixed' && reportedHead(peer) > reportedHead(report)) ||
    (peer.isFit && peer.hasWebhook && !report.hasWebhook);
  return isAble(report) && !isLagging && !peersOf(report, others).filter(isAble).some(isBetter);
}

/** A duty stays with the first that finds it free. One that needs nodes also leaves a member for a better one. */
export function leaderTasksOf(
  report: MemberReport,
  fit: boolean,
  others: readonly MemberStatus[],
): LeaderTask[] {
  const isFree = (duty: LeaderTask, among: readonly MemberStatus[]): boolean =>
    !among.some(({ duties }) => duties.includes(duty));
  const peers = peersOf(report, others);
  const keepsAccounts = ({ indexer }: MemberReport): boolean => indexer?.work?.indexesAccounts === true;
  const wanted: Record<LeaderTask, boolean> = {
    tip: isWorking(report) && (fit || !peers.some((peer) => peer.isFit)) && isFree('tip', peers),
    accounts:
      isWorking(report) &&
      keepsAccounts(report) &&
      (isAble(report) || !peers.filter(keepsAccounts).some(isAble)) &&
      isFree('accounts', peers),
    alerts: report.hasWebhook && isFree('alerts', others),
    // One that applies no limits only frees the disk, so it gives way to one that does.
    retention:
      canRemove(report) &&
      (report.appliesLimits || !others.some((other) => other.appliesLimits && canRemove(other))) &&
      isFree('retention', others),
  };
  return (Object.keys(wanted) as LeaderTask[]).filter((duty) => wanted[duty]);
}

/** What others have leased, and all from where one follows the tip. One that is not able leaves them their whole ranges. */
export function takenFrom(report: MemberReport, others: readonly MemberStatus[]): Ranges {
  const peers = peersOf(report, others);
  const tips = peers.flatMap(({ duties, indexer }) =>
    duties.includes('tip') && indexer?.work
      ? { from: indexer.work.tipFrom, to: Number.MAX_SAFE_INTEGER }
      : [],
  );
  const betterServed = isAble(report)
    ? []
    : peers.filter(isAble).flatMap(({ indexer }) => indexer?.range ?? []);
  return union(tips, betterServed, ...others.map(({ leased }) => leased));
}

/** An indexer removes nothing before its Access node has answered. */
function canRemove({ indexer }: MemberReport): boolean {
  return !indexer || indexer.work !== undefined;
}
