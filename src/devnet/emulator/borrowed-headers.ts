import { status } from '@grpc/grpc-js';
import { idToBytes } from '../../model/id-bytes.js';
import type { BlockRef } from '../../model/ids.js';
import type { WireHeader } from '../../nodes/rpc/access-api.js';
import { BlockStatus } from '../../nodes/rpc/protos.js';
import { encodeHeader } from '../access/access-grpc.js';
import type { SimChain } from '../chain/chain.js';
import type { GrpcApi, GrpcRequest } from '../nodes/node.js';
import { Refusal, requireId } from '../nodes/refusal.js';
import { deriveId } from '../random.js';

/** As `--fork-host` and `--fork-height`. */
export interface Fork {
  readonly chain: SimChain;
  readonly height: number;
}

type Methods = GrpcApi['methods'];
type Relabel = (header: WireHeader) => object;

/** The block that an emulator with `--chain-id` starts from is the only one to name that chain. */
export function withGenesisOf(chainId: string, methods: Methods): Methods {
  return relabelled(methods, (header) => (header.height === 0 ? { ...header, chain_id: chainId } : header));
}

/**
 * A fork asks the public network for each header that it has not made. It drops the payload, so the id changes,
 * while the chain and the parent's id stay. It passes that network's refusals on as INTERNAL.
 */
export function withBorrowedHeaders(fork: Fork, own: SimChain, methods: Methods): Methods {
  const borrowedId = (height: number): Buffer => idToBytes(deriveId(fork.chain.seed, 'borrowed', height));

  function borrow(ref: BlockRef): object {
    const block = fork.chain.block(ref);
    if (!block) throw new Refusal(status.INTERNAL, `rpc error: code = NotFound desc = no block ${ref}`);
    return { ...encodeHeader(block, fork.chain.chainId), id: borrowedId(block.height) };
  }

  const local = relabelled(methods, (header) => {
    if (header.height <= fork.height) return borrow(header.height);
    return header.height === fork.height + 1 ? { ...header, parent_id: borrowedId(fork.height) } : header;
  });

  function byHeight(request: GrpcRequest, signal: AbortSignal): object {
    if (request.height <= fork.height)
      return { block: borrow(request.height), block_status: BlockStatus.sealed };
    return local.GetBlockHeaderByHeight?.(request, signal) ?? {};
  }

  return {
    ...local,
    GetBlockHeaderByHeight: byHeight,
    // It turns an id into a height, so a public block's id brings a header with another id.
    GetBlockHeaderByID(request, signal) {
      const id = requireId(request.id, 'block');
      const block = own.block(id) ?? fork.chain.block(id);
      return block ? byHeight({ ...request, height: block.height }, signal) : borrow(id);
    },
  };
}

function relabelled(methods: Methods, relabel: Relabel): Methods {
  const changed = { ...methods };
  for (const name of ['GetLatestBlockHeader', 'GetBlockHeaderByHeight', 'GetBlockHeaderByID']) {
    changed[name] = (request, signal) => {
      const reply = methods[name]?.(request, signal) as { block: WireHeader };
      return { ...reply, block: relabel(reply.block) };
    };
  }
  changed.SubscribeBlockHeadersFromStartHeight = async function* (request, signal) {
    const replies = methods.SubscribeBlockHeadersFromStartHeight?.(request, signal);
    for await (const { header } of replies as AsyncIterable<{ header: WireHeader }>)
      yield { header: relabel(header) };
  };
  return changed;
}
