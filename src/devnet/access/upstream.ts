import { status } from '@grpc/grpc-js';
import type { SimBlock } from '../chain/block.js';
import type { SimExecutionNode } from '../execution/execution-node.js';
import { notFound, Refusal } from '../nodes/refusal.js';

// A fault function is not consulted: it may count calls, and these are not calls that a test made.
function obstacleAt(node: SimExecutionNode, block: SimBlock): Refusal | undefined {
  const { fault } = node;
  if (!node.running) return new Refusal(status.UNAVAILABLE, `dial tcp ${node.address}: connection refused`);
  if (fault === undefined || typeof fault === 'function') {
    const holdsBlock = node.resultsOf(block)?.length === block.transactions.length;
    return holdsBlock ? undefined : notFound(`block ${block.id} has not been executed by node or was pruned`);
  }
  if (fault === 'garbage' || (fault !== 'hang' && 'reply' in fault)) {
    return new Refusal(status.INTERNAL, 'unusable reply');
  }
  if (fault !== 'hang' && 'status' in fault)
    return new Refusal(fault.status, fault.details ?? 'injected fault');
  return new Refusal(status.DEADLINE_EXCEEDED, 'context deadline exceeded');
}

/** Gives the code that all refusals share. Of two codes it takes the one not about reachability, else INTERNAL. */
function combinedCode(refusals: readonly Refusal[]): status {
  const codes = [...new Set(refusals.map(({ code }) => code))];
  if (codes.length <= 1) return codes[0] ?? status.UNAVAILABLE;
  const telling = codes.filter((code) => code !== status.UNAVAILABLE && code !== status.DEADLINE_EXCEEDED);
  return (codes.length === 2 && telling.length === 1 ? telling[0] : undefined) ?? status.INTERNAL;
}

/** The first Execution node that could give the block's results, or what an Access node makes of their errors. */
export function findExecutor(
  nodes: readonly SimExecutionNode[],
  block: SimBlock,
): SimExecutionNode | Refusal {
  const refusals: Refusal[] = [];
  for (const node of nodes) {
    const refusal = obstacleAt(node, block);
    if (!refusal) return node;
    refusals.push(refusal);
  }
  const causes = refusals.map(({ message }) => message).join('; ') || 'no execution nodes';
  return new Refusal(combinedCode(refusals), `failed to retrieve result from execution node: ${causes}`);
}
