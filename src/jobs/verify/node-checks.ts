import { hasCode } from '../../base/errors.js';
import { hasSameFailures, headerOf, knowsFailures, type BlockRecord } from '../../model/records.js';
import type { KnownFailure } from '../../nodes/failures-request.js';
import { CallError, isCallFailure } from '../../nodes/rpc/call-error.js';
import type { Sources } from '../../nodes/sources.js';
import type { Writing } from '../../store/writer/writer.js';

/** Texts are outside consensus, so only the list of failed transactions can disagree. `unanswered` is retried. */
export type NodeCheckResult =
  | { readonly kind: 'agrees'; readonly isWordedDifferently?: boolean }
  | { readonly kind: 'mismatch' | 'damaged' | 'unproven' | 'unanswered'; readonly detail: string };

/** Compares a block with a witness's list. With a writer, the store keeps what the witness says. */
export async function crossCheck(
  block: BlockRecord,
  { sources, writer }: { sources: Sources; writer: Writing | undefined },
  signal: AbortSignal,
): Promise<NodeCheckResult> {
  const witness = await sources.witness(headerOf(block), Infinity, signal);
  if (witness instanceof CallError)
    return unanswered(`the Access node does not say which transactions failed (${witness.message})`);
  await writer?.addWitness(witness).catch((error: unknown) => {
    // The block was removed meanwhile, or the comparison reports it.
    if (!hasCode(error, 'unknown_block', 'conflict')) throw error;
  });
  const result = compare(block, witness.errors);
  if (result.kind !== 'agrees' || witness.crossChecked) return result;
  return unanswered('neither the Access node nor a second Execution node confirms them');
}

/** Fetches a block afresh from the Execution nodes, else the Access node, and compares that and its id. */
export async function refetch(
  block: BlockRecord,
  sources: Sources,
  signal: AbortSignal,
): Promise<NodeCheckResult> {
  try {
    const { header } = await sources.access.locate(block.height, 'prefetch');
    if (header.id !== block.id) {
      return {
        kind: 'mismatch',
        detail: `height ${block.height} holds block ${block.id}, but the Access node has ${header.id}`,
      };
    }
  } catch (error) {
    if (!isCallFailure(error)) throw error;
    return unanswered(`no header from the Access node (${error.message})`);
  }
  const request = { header: headerOf(block), isSealed: true, known: [], isRetry: false, isLastAttempt: true };
  const fresh = await sources.fetch({ ...request, check: 'none', priority: 'background' }, signal);
  if (!knowsFailures(fresh)) return unanswered(`no node has the answer (${fresh.cause})`);
  const result = compare(block, fresh.errors);
  if (result.kind !== 'agrees') return result;
  const isWordedDifferently = fresh.errors.some(
    ({ placeholder, errorMessage }, position) =>
      !placeholder && errorMessage !== block.errors[position]?.errorMessage,
  );
  return { kind: 'agrees', isWordedDifferently };
}

function unanswered(detail: string): NodeCheckResult {
  return { kind: 'unanswered', detail };
}

function compare(block: BlockRecord, reported: readonly KnownFailure[]): NodeCheckResult {
  if (hasSameFailures(block.errors, reported)) return { kind: 'agrees' };
  const list = (failures: readonly KnownFailure[]): string =>
    failures
      .slice(0, 5)
      .map(({ index, transactionId }) => `${index} (${transactionId.slice(0, 8)})`)
      .join(', ') || 'none';
  const difference = `height ${block.height} has the failed indexes ${list(block.errors)}, but the nodes say ${list(reported)}`;
  return { kind: 'mismatch', detail: `${difference}; run backfill --rewrite on these heights` };
}
