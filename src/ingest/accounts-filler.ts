import { hasCode } from '../base/errors.js';
import { clip, subtract, type HeightRange, type Ranges } from '../base/ranges.js';
import { knowsFailures, type BlockRecord } from '../model/records.js';
import { withAccountsIfClean } from '../nodes/accounts-source.js';
import { wholeHeights, type Coverage } from '../store/coverage.js';
import type { IngestParts } from './parts.js';
import type { SlowStart } from './retry/slow-start.js';

/** Blocks without failures cost only a write, and many share one commit. The node's pacer bounds the calls. */
export const ACCOUNTS_CONCURRENCY = 256;

/** The held heights within `bounds` whose accounts are not indexed. */
export function heightsWithoutAccounts(coverage: Coverage, bounds: HeightRange): Ranges {
  return subtract(clip(wholeHeights(coverage), bounds), coverage.withAccounts ?? []);
}

/**
 * Adds accounts to a block that is stored already. It asks no Execution node, and touches no text.
 * `failures_unknown` means that the block is a placeholder that names no transaction to ask about.
 */
export async function fillAccounts(
  { sources, store, writer }: IngestParts,
  height: number,
  calls: SlowStart,
  signal: AbortSignal,
): Promise<'added' | 'failures_unknown' | undefined> {
  const summary = await store.summary(height);
  if (!summary || summary.accountsIndexed) return undefined;
  if (!knowsFailures(summary)) return 'failures_unknown';
  if (summary.failures > 0 && !sources.serves(height)) return undefined;
  const fetch = async (): Promise<BlockRecord | undefined> => {
    const block = await store.block(height);
    return block && sources.accounts.inBackground(block, signal);
  };
  const block = await (summary.failures > 0 ? calls.call(fetch) : store.block(height));
  try {
    const held = block && (await writer.addAccounts(withAccountsIfClean(block)));
    return held?.accountsIndexed && 'added';
  } catch (error) {
    // Retention has removed the block meanwhile.
    if (hasCode(error, 'unknown_block')) return undefined;
    throw error;
  }
}
