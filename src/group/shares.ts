import { union, type Ranges } from '../base/ranges.js';
import type { Card, Duty, Report } from './card.js';

// Who does what. Each member works out its own share, in its turn, from the cards of the living others.

function ofSameSpork({ indexer }: Report, others: readonly Card[]): Card[] {
  const root = indexer?.work?.sporkRoot;
  return root === undefined ? [] : others.filter((other) => other.indexer?.work?.sporkRoot === root);
}

/** `isHeadStill`: its Access node has shown no new block for a while, which counts only if another's has. */
export function isFit(report: Report, others: readonly Card[], isHeadStill: boolean): boolean {
  const { indexer } = report;
  if (!indexer?.work || indexer.isPaused || indexer.outage !== undefined) return false;
  const head = indexer.range?.to ?? -1;
  const isBehind = ofSameSpork(report, others).some((other) => (other.indexer?.range?.to ?? -1) > head);
  return !(isBehind && (isHeadStill || indexer.end === 'fixed'));
}

/** One that is not fit leaves the fetching to those that are, if there are any. */
export function mayWork(report: Report, fit: boolean, others: readonly Card[]): boolean {
  const { indexer } = report;
  return (
    indexer?.work !== undefined &&
    !indexer.isPaused &&
    (fit || !ofSameSpork(report, others).some((peer) => peer.isFit))
  );
}

/** A duty stays with the first that finds it free. */
export function dutiesOf(report: Report, fit: boolean, others: readonly Card[]): Duty[] {
  const isFree = (duty: Duty, among: readonly Card[]): boolean =>
    !among.some(({ duties }) => duties.includes(duty));
  const wanted: Record<Duty, boolean> = {
    tip: mayWork(report, fit, others) && isFree('tip', ofSameSpork(report, others)),
    alerts: report.hasWebhook && isFree('alerts', others),
    retention: isFree('retention', others),
  };
  return (Object.keys(wanted) as Duty[]).filter((duty) => wanted[duty]);
}

/** The heights that others have leased, and all from where another follows the tip. */
export function takenFrom(report: Report, others: readonly Card[]): Ranges {
  const tips = ofSameSpork(report, others).flatMap(({ duties, indexer }) =>
    duties.includes('tip') && indexer?.work
      ? { from: indexer.work.tipFrom, to: Number.MAX_SAFE_INTEGER }
      : [],
  );
  return union(tips, ...others.map(({ leased }) => leased));
}
