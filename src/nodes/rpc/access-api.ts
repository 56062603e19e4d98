import { idFromBytes, idToBytes, knownId } from '../../model/id-bytes.js';
import { ZERO_ID, type BlockHeader, type BlockRef, type Id } from '../../model/ids.js';
import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';
import { outcomeOf, type Outcome, type WireOutcome } from './outcome.js';
import { CCF_ENCODING } from './protos.js';

export const RECEIPTS = 'GetExecutionReceiptsByBlockID';
export const SUBSCRIBE_HEADERS = 'SubscribeBlockHeadersFromStartHeight';

export interface WireHeader {
  id: Buffer;
  parent_id: Buffer;
  height: number;
  timestamp: { seconds: number; nanos: number } | null;
  chain_id: string;
}

export interface ReportedHeader extends BlockHeader {
  readonly parentId: Id | undefined;
  /** Empty where the node does not say. */
  readonly chainId: string;
  /** A `BlockStatus`. Old nodes always say `unknown`. */
  readonly status: number;
}

export interface TransactionResult extends Outcome {
  /** A `TransactionStatus`. */
  readonly status: number;
  readonly blockId: Id | undefined;
}

export interface VersionInfo {
  readonly sporkId: Id;
  /** Old nodes give 0 for both heights. */
  readonly sporkRootHeight: number;
  readonly nodeRootHeight: number;
}

export function headerFromWire(header: WireHeader | null, status: number): ReportedHeader {
  const id = knownId(header?.id);
  if (!header || !id) throw invalidReply('a block header has no 32-byte id');
  if (!Number.isSafeInteger(header.height)) throw invalidReply(`block ${id} has an impossible height`);
  const { seconds = NaN, nanos = 0 } = header.timestamp ?? {};
  const timestamp = new Date(seconds * 1000 + Math.floor(nanos / 1e6));
  if (Number.isNaN(timestamp.getTime())) throw invalidReply(`block ${id} has no valid time`);
  return {
    id,
    height: header.height,
    timestamp,
    parentId: knownId(header.parent_id),
    chainId: header.chain_id,
    status,
  };
}

async function callForHeader(call: Call, method: string, request: object): Promise<ReportedHeader> {
  const reply = await call<{ block: WireHeader | null; block_status: number }>(method, request);
  return headerFromWire(reply.block, reply.block_status);
}

export function getSealedHeader(call: Call): Promise<ReportedHeader> {
  return callForHeader(call, 'GetLatestBlockHeader', { is_sealed: true });
}

/** The block need not be sealed. */
export async function getHeader(call: Call, block: BlockRef): Promise<ReportedHeader> {
  const header = await (typeof block === 'number'
    ? callForHeader(call, 'GetBlockHeaderByHeight', { height: block })
    : callForHeader(call, 'GetBlockHeaderByID', { id: idToBytes(block) }));
  if (header.id !== block && header.height !== block)
    throw invalidReply(`the header is not of block ${block}`);
  return header;
}

export async function getChainId(call: Call): Promise<string> {
  return (await call<{ chain_id: string }>('GetNetworkParameters', {})).chain_id;
}

export async function getVersionInfo(call: Call): Promise<VersionInfo> {
  const { info } = await call<{
    info: { spork_id: Buffer; spork_root_block_height: number; node_root_block_height: number } | null;
  }>('GetNodeVersionInfo', {});
  return {
    sporkId: knownId(info?.spork_id) ?? ZERO_ID,
    sporkRootHeight: info?.spork_root_block_height ?? 0,
    nodeRootHeight: info?.node_root_block_height ?? 0,
  };
}

/** The protocol state, as JSON. */
export async function getSnapshot(call: Call): Promise<string> {
  const reply = await call<{ serializedSnapshot: Buffer }>('GetLatestProtocolStateSnapshot', {});
  return reply.serializedSnapshot.toString('utf8');
}

/** The Execution nodes that have a receipt for the block. */
export async function getExecutors(call: Call, blockId: Id): Promise<Id[]> {
  const { receipts } = await call<{ receipts: { meta: { executor_id: Buffer } | null }[] }>(RECEIPTS, {
    block_id: idToBytes(blockId),
  });
  return receipts.flatMap(({ meta }) => knownId(meta?.executor_id) ?? []);
}

/** The ids of a block's user transactions, in order. System transactions follow them, in no collection. */
export async function getUserTransactionIds(call: Call, blockId: Id): Promise<Id[]> {
  const { block } = await call<{ block: { collection_guarantees: { collection_id: Buffer }[] } | null }>(
    'GetBlockByID',
    { id: idToBytes(blockId) },
  );
  const ids: Id[] = [];
  for (const { collection_id: id } of block?.collection_guarantees ?? []) {
    const { collection } = await call<{ collection: { transaction_ids: Buffer[] } | null }>(
      'GetCollectionByID',
      {
        id,
      },
    );
    if (!collection?.transaction_ids.length) throw invalidReply('a collection is empty');
    for (const bytes of collection.transaction_ids) {
      const transactionId = idFromBytes(bytes);
      if (!transactionId) throw invalidReply('a collection holds an id that is not 32 bytes');
      ids.push(transactionId);
    }
  }
  return ids;
}

interface WireResult extends WireOutcome {
  status: number;
  block_id: Buffer;
  transaction_id: Buffer;
}

function resultFromWire(result: WireResult): TransactionResult {
  return {
    ...outcomeOf(result, result.transaction_id),
    status: result.status,
    blockId: knownId(result.block_id),
  };
}

export async function getTransactionResult(call: Call, transactionId: Id): Promise<TransactionResult> {
  const request = { id: idToBytes(transactionId), event_encoding_version: CCF_ENCODING };
  return resultFromWire(await call<WireResult>('GetTransactionResult', request));
}

export async function getResultByIndex(call: Call, blockId: Id, index: number): Promise<TransactionResult> {
  const request = { block_id: idToBytes(blockId), index, event_encoding_version: CCF_ENCODING };
  return resultFromWire(await call<WireResult>('GetTransactionResultByIndex', request));
}

/** Every transaction of a block; the position is the index. */
export async function getBlockResults(call: Call, blockId: Id): Promise<TransactionResult[]> {
  const request = { block_id: idToBytes(blockId), event_encoding_version: CCF_ENCODING };
  const reply = await call<{ transaction_results: WireResult[] }>('GetTransactionResultsByBlockID', request);
  const results = reply.transaction_results.map(resultFromWire);
  if (results.some((result) => (result.blockId ?? blockId) !== blockId)) {
    throw invalidReply('a result belongs to another block');
  }
  return results;
}
