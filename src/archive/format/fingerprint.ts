import { BLOCK_DETAILS } from '../../model/details-record.js';
import type { BlockRecord, BlockSummary } from '../../model/records.js';
import { sha256 } from './names.js';

/**
 * Sums a block up, so that an import can skip a chunk whose blocks the store already holds in the same form.
 * Undefined for a block with only some of its texts, since two such blocks may hold different ones.
 */
export function blockFingerprint(block: BlockRecord | BlockSummary): string | undefined {
  const failures = 'errors' in block ? block.errors.length : block.failures;
  if (block.state === 'partial' || (block.state === 'placeholder' && failures > 0)) return undefined;
  const { height, id, state, crossChecked, accountsIndexed = false } = block;
  const details = JSON.stringify(BLOCK_DETAILS.toJson(block)) ?? '';
  return `${height} ${id} ${state} ${crossChecked} ${accountsIndexed} ${failures}${details}\n`;
}

/** A manifest keeps this as the chunk's `outline`. */
export function chunkFingerprint(blocks: readonly (BlockRecord | BlockSummary)[]): string | null {
  const lines = blocks.map(blockFingerprint);
  return lines.includes(undefined) ? null : sha256(lines.join(''));
}
