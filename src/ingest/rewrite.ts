import { HeightCollector } from '../base/ranges.js';
import { merge, replace } from '../model/merge.js';
import {
  entriesByIndex,
  hasSameFailures,
  knownFailures,
  knowsFailures,
  type BlockRecord,
  type Entry,
  type Omission,
} from '../model/records.js';
import type { Merge, Metadata } from '../store/store.js';
import type { RemovalLog } from '../store/writer/removal-log.js';

/** Whether a pin or a keep rule among the notes protects the entry. */
export type IsProtected = (notes: Metadata, block: BlockRecord, entry: Entry) => boolean;

/** What `backfill --rewrite` may replace, and what it has done. */
export class Rewrite {
  /** Heights at which failures were dropped. */
  readonly shrunk = new HeightCollector();
  /** Heights that stayed for the sake of a pin or a rule. */
  readonly protectedHeights = new HeightCollector();

  constructor(
    private readonly hasExecutionNodes: boolean,
    private readonly isProtected: IsProtected,
    private readonly log: RemovalLog,
  ) {}

  /**
   * Stores the outcome through `write`, in place of what is held if that is allowed. Otherwise the block at most
   * gains what it lacks. Resolves with whether it was replaced.
   */
  async store(outcome: BlockRecord, write: (rule: Merge) => Promise<unknown>): Promise<boolean> {
    let decision = { isReplaced: false, dropped: 0 };
    // It decides inside the commit, so that a rule or pin that has just come is honoured.
    await write((held, incoming, removal, notes) => {
      const isReplaced = held ? this.mayReplace(held, incoming, notes) : !removal || this.isGood(incoming);
      decision = { isReplaced, dropped: held && isReplaced ? dropped(held, incoming).length : 0 };
      if (isReplaced) return replace(held, incoming, removal);
      const isDisputed = held && knowsFailures(incoming) && dropped(held, incoming).length > 0;
      return isDisputed ? held : merge(held, incoming, removal);
    });
    const { height } = outcome;
    if (decision.dropped > 0) {
      this.shrunk.add(height);
      this.log.add(
        { heights: { from: height, to: height }, blocks: 0, failures: decision.dropped },
        '--rewrite',
      );
    }
    return decision.isReplaced;
  }

  /** A rewrite destroys what is held, so a fallback that is good enough for a gap is not good enough here. */
  private isGood({ state, source, errors }: BlockRecord): boolean {
    return state === 'complete' && (source === 'execution' || errors.length === 0 || !this.hasExecutionNodes);
  }

  private mayReplace(held: BlockRecord, outcome: BlockRecord, notes: Metadata): boolean {
    if (!this.isGood(outcome)) return false;
    const failed = knownFailures(held).sort((a, b) => a.index - b.index);
    if (held.crossChecked && !outcome.crossChecked && !hasSameFailures(failed, outcome.errors)) return false;
    // An Execution node's answer is cross-checked only if a witness, or another node, has said the same.
    const hasTwoWitnesses = outcome.source === 'execution' && outcome.crossChecked;
    if (!hasTwoWitnesses && dropped(held, outcome).length > 0) return false;

    const fresh = entriesByIndex(outcome);
    const isKept = ({ index, transactionId, errorMessage, placeholder }: Entry): boolean => {
      const entry = fresh.get(index);
      return entry?.transactionId === transactionId && (placeholder || entry.errorMessage === errorMessage);
    };
    if (held.errors.every((entry) => isKept(entry) || !this.isProtected(notes, held, entry))) return true;
    this.protectedHeights.add(held.height);
    return false;
  }
}

function dropped(held: BlockRecord, outcome: BlockRecord): Omission[] {
  const fresh = entriesByIndex(outcome);
  return knownFailures(held).filter(
    ({ index, transactionId }) => fresh.get(index)?.transactionId !== transactionId,
  );
}
