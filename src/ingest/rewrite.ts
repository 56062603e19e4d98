import { HeightCollector } from '../base/ranges.js';
import {
  entriesByIndex,
  hasSameFailures,
  knownFailures,
  knowsFailures,
  type BlockRecord,
  type Entry,
  type Omission,
} from '../model/records.js';
import { retryIfStale, type Metadata } from '../store/commands.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { RemovalLog } from '../store/writer/removal-log.js';
import type { WriteOptions } from '../store/writer/writer.js';

/** Whether a pin or a keep rule among the metadata protects the entry. */
export type IsProtected = (metadata: Metadata, block: BlockRecord, entry: Entry) => boolean;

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
  async store(
    outcome: BlockRecord,
    store: BlockReader & MetadataReader,
    write: (options: WriteOptions) => Promise<unknown>,
  ): Promise<boolean> {
    // The store refuses the write if a rule, a pin or the block has changed since this decision.
    const decision = await retryIfStale(async () => {
      const [held, metadata] = await Promise.all([store.block(outcome.height), store.metadata()]);
      const mayReplace = held ? this.mayReplace(held, outcome, metadata) : this.isGood(outcome);
      const lost = held && knowsFailures(outcome) ? dropped(held, outcome).length : 0;
      if (mayReplace || lost === 0)
        await write({ mode: mayReplace ? 'replace' : 'merge', expected: { held, metadata } });
      return { isReplaced: mayReplace || !held, dropped: mayReplace ? lost : 0 };
    });
    const { height } = outcome;
    if (decision.dropped > 0) {
      this.shrunk.add(height);
      this.log.add('--rewrite', [
        { heights: { from: height, to: height }, blocks: 0, failures: decision.dropped },
      ]);
    }
    return decision.isReplaced;
  }

  /** A rewrite destroys what is held, so a fallback that is good enough for a gap is not good enough here. */
  private isGood({ state, source, errors }: BlockRecord): boolean {
    return state === 'complete' && (source === 'execution' || errors.length === 0 || !this.hasExecutionNodes);
  }

  private mayReplace(held: BlockRecord, outcome: BlockRecord, metadata: Metadata): boolean {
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
    if (held.errors.every((entry) => isKept(entry) || !this.isProtected(metadata, held, entry))) return true;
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
