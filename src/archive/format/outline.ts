import { BLOCK_DETAILS } from '../../model/details-record.js';
import type { BlockRecord, BlockSummary } from '../../model/records.js';
import { sha256 } from './names.js';

/**
 * A block's line in the outline of a chunk. A store whose own blocks have the same outline can learn nothing
 * from the chunk. Undefined where that would not follow: some of the block's texts are held, and some not.
 */
export function outlineLine(block: BlockRecord | BlockSummary): string | undefined {
  const failures = 'errors' in block ? block.errors.length : block.failures;
  if (block.state === 'partial' || (block.state === 'placeholder' && failures > 0)) return undefined;
  const { height, id, state, crossChecked, accountsIndexed = false } = block;
  const details = JSON.stringify(BLOCK_DETAILS.toJson(block)) ?? '';
  return `${height} ${id} ${state} ${crossChecked} ${accountsIndexed} ${failures}${details}\n`;
}

export function outlineOf(lines: readonly (string | undefined)[]): string | null {
  return lines.includes(undefined) ? null : sha256(lines.join(''));
}
