import { isDeepStrictEqual } from 'node:util';
import { HistoricalNode } from '../nodes/historical-node.js';
import { rememberChain } from './chain-binding.js';
import type { IngestParts } from './parts.js';

/**
 * Records a connected node's spork in the store, and for a historical node its heights too. So a later run that finds
 * the node gone still knows whether anything of it is missing.
 */
export async function rememberNode({ sources: node, store, writer }: IngestParts): Promise<void> {
  const { network, heights } = node;
  if (network) await rememberChain(store, writer, network);
  if (!(node instanceof HistoricalNode) || isDeepStrictEqual(heights, node.remembered)) return;
  await writer.setMetadata({ name: node.metadataKey, text: JSON.stringify(heights) });
  node.remembered = heights;
}
