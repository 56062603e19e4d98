import { clip, hull, stretchAt, subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { BlockRecord } from './records.js';
import type { Coverage } from './store.js';

export interface Gap extends HeightRange {
  readonly state: 'placeholder' | 'missing';
}

/** How much is known of a height. `no_accounts` is complete, but for its accounts. */
export type Condition = Gap['state'] | 'no_accounts' | 'complete';

export function conditionOf(block: BlockRecord | undefined): Condition {
  if (block?.state === 'complete' && !block.accountsIndexed) return 'no_accounts';
  return block?.state ?? 'missing';
}

/** The condition of a height, and the last height up to which it stays the same. */
export function conditionAt(
  { complete, placeholder, withAccounts = [] }: Coverage,
  height: number,
  needsAccounts: boolean,
): { condition: Condition; to: number } {
  const whole = stretchAt(complete, height);
  if (whole.isInside && !needsAccounts) return { condition: 'complete', to: whole.to };
  const other = stretchAt(whole.isInside ? withAccounts : placeholder, height);
  const to = Math.min(whole.to, other.to);
  if (whole.isInside) return { condition: other.isInside ? 'complete' : 'no_accounts', to };
  return { condition: other.isInside ? 'placeholder' : 'missing', to };
}

export function heldHeights(coverage: Coverage): Ranges {
  return union(coverage.complete, coverage.placeholder);
}

/** Undefined for an empty store. */
export function highestHeld({ complete, placeholder }: Coverage): number | undefined {
  return hull([complete.at(-1), placeholder.at(-1)])?.to;
}

/** The heights within `bounds` that nobody has tried yet. */
export function missingHeights(coverage: Coverage, bounds: HeightRange | undefined): Ranges {
  if (!bounds || bounds.to < bounds.from) return [];
  return subtract(subtract([bounds], coverage.complete), coverage.placeholder);
}

/** Every height within `bounds` that is not complete, in order. */
export function gapsIn(coverage: Coverage, bounds: HeightRange | undefined): Gap[] {
  if (!bounds) return [];
  return [
    ...clip(coverage.placeholder, bounds).map((range): Gap => ({ ...range, state: 'placeholder' })),
    ...missingHeights(coverage, bounds).map((range): Gap => ({ ...range, state: 'missing' })),
  ].sort((a, b) => a.from - b.from);
}

export const NOTHING_HELD: Coverage = { complete: [], placeholder: [], intended: undefined, failures: 0 };
