import { isWithin } from '../base/ranges.js';
import type { Id } from '../flow/ids.js';
import { blockFields, entryBody } from '../search/bodies.js';
import { keepingOnly, type BlockRecord, type Entry } from '../store/records.js';
import { protectedTimes, type KeepRule } from './rules.js';

export interface Verdict {
  /** What stays of the block. */
  readonly kept: BlockRecord | undefined;
  /** The rules that have saved something. */
  readonly rules: ReadonlySet<KeepRule>;
}

/** The rules and pins in force. Limits remove; only this protects. */
export class Protection {
  /** By name. */
  readonly rules = new Map<string, KeepRule>();
  /** From block ids to heights. */
  readonly pins = new Map<Id, number>();

  /** Takes away the entries that `isOverLimit` picks, all unless given, except for those that are protected. */
  sift(block: BlockRecord, now: number, isOverLimit?: (entry: Entry) => boolean): Verdict {
    const savers = new Set<KeepRule>();
    if (this.pins.has(block.id)) return { kept: block, rules: savers };
    const time = block.timestamp.getTime();
    const inForce = [...this.rules.values()].filter((rule) => isWithin(protectedTimes(rule, now), time));
    // Until it is repaired, nobody can say what a rule would match in it.
    if (block.state === 'placeholder')
      return { kept: isOverLimit || inForce.length > 0 ? block : undefined, rules: new Set(inForce) };

    const fields = blockFields(block);
    const kept = keepingOnly(block, (entry) => {
      if (isOverLimit && !isOverLimit(entry)) return true;
      if (inForce.length === 0) return false;
      const body = entryBody(fields, entry);
      const saver = inForce.find(
        ({ selection }) => (selection.needsAccounts && !entry.accounts) || selection.matches(body),
      );
      if (saver) savers.add(saver);
      return saver !== undefined;
    });
    return { kept, rules: savers };
  }
}
