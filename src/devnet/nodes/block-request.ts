import type { SimChain } from '../chain/chain.js';

export interface BlockRequest {
  readonly block_id: Buffer;
}

/** A method's `height`, for requests that name their block by id. */
export function blockHeightIn(chain: SimChain): (request: BlockRequest) => number | undefined {
  return (request) => chain.block(request.block_id.toString('hex'))?.height;
}
