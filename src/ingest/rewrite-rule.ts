import { hasSameFailures, knownFailures, type BlockRecord } from '../store/records.js';

export interface RewriteSetting {
  readonly hasExecutionNodes: boolean;
  readonly wantsCrossCheck: boolean;
}

/** A rewrite destroys what is held, so a fallback that is good enough for a gap is not good enough here. */
export function mayReplace(
  held: BlockRecord | undefined,
  outcome: BlockRecord,
  { hasExecutionNodes, wantsCrossCheck }: RewriteSetting,
): boolean {
  if (outcome.state !== 'complete') return false;
  const isCheckedClean = outcome.crossChecked && outcome.errors.length === 0;
  if (hasExecutionNodes && outcome.source !== 'execution' && !isCheckedClean) return false;
  if (outcome.crossChecked) return true;
  if (hasExecutionNodes && wantsCrossCheck) return false;
  if (!held?.crossChecked) return true;
  const failed = knownFailures(held).sort((a, b) => a.index - b.index);
  return hasSameFailures(failed, outcome.errors);
}
