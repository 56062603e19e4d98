import { idToBytes, knownId } from '../../model/id-bytes.js';
import type { BlockHeader, BlockRef, Id } from '../../model/ids.js';
import { callEach } from './call-each.js';
import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';
import { outcomeOf, requiredId, type Outcome, type WireOutcome } from './outcome.js';
import { BlockStatus } from './protos.js';

export const BLOCK_RESULTS = 'GetTransactionResultsByBlockID';
export const VERSION_INFO = 'GetNodeVersionInfo';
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

/** Events travel in CCF inside a node, so asking for it spares the node a conversion. */
const CCF_ENCODING = 1;

export function blockRequest(blockId: Id): object {
  return { block_id: idToBytes(blockId), event_encoding_version: CCF_ENCODING };
}

export function headerFromWire(header: WireHeader | null, status: number): ReportedHeader {
  const id = knownId(header?.id);
  if (!header || !id) throw invalidReply('a block header has no 32-byte id');
  if (!Number.isSafeInteger(header.height)) throw invalidReply(`block ${id} has an impossible height`);
  const { seconds = NaN, nanos = 0 } = header.timestamp ?? {};
  const timestamp = new Date(seconds * 1000 + Math.floor(nanos / 1e6));
  if (Number.isNaN(timestamp.getTime())) throw invalidReply(`block ${id} has no valid time`);
  const { height, parent_id: parent, chain_id: chainId } = header;
  return { id, height, timestamp, parentId: knownId(parent), chainId, status };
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

/** The protocol state, as JSON. */
export async function getSnapshot(call: Call): Promise<string> {
  const reply = await call<{ serializedSnapshot: Buffer }>('GetLatestProtocolStateSnapshot', {});
  return reply.serializedSnapshot.toString('utf8');
}

/** The Execution nodes that have a receipt for the block. */
export async function getExecutors(call: Call, blockId: Id): Promise<Id[]> {
  const request = { block_id: idToBytes(blockId) };
  const { receipts } = await call<{ receipts: { meta: { executor_id: Buffer } | null }[] }>(
    RECEIPTS,
    request,
  );
  return receipts.flatMap(({ meta }) => knownId(meta?.executor_id) ?? []);
}

export interface UserTransactions {
  /** In order. System transactions follow them, in no collection. */
  readonly ids: readonly Id[];
  /** The node gives no block status. Those that do, from mainnet21 on, all have calls that name system transactions. */
  readonly isOldNode: boolean;
}

export async function getUserTransactions(call: Call, blockId: Id): Promise<UserTransactions> {
  const { block, block_status: status } = await call<{
    block: { id: Buffer; collection_guarantees: { collection_id: Buffer }[] } | null;
    block_status: number;
  }>('GetBlockByID', { id: idToBytes(blockId) });
  // An empty reply must not pass for a block without transactions.
  if (!block || knownId(block.id) !== blockId) throw invalidReply(`it is not block ${blockId}`);
  const collections = await callEach(block.collection_guarantees, async ({ collection_id: id }) => {
    const { collection } = await call<{ collection: { transaction_ids: Buffer[] } | null }>(
      'GetCollectionByID',
      { id },
    );
    if (!collection?.transaction_ids.length) throw invalidReply('a collection is empty');
    return collection.transaction_ids.map((bytes) => requiredId(bytes, 'a transaction in a collection'));
  });
  return { ids: collections.flat(), isOldNode: status === BlockStatus.unknown };
}

interface WireResult extends WireOutcome {
  status: number;
  block_id: Buffer;
  transaction_id: Buffer;
}

function resultFromWire(result: WireResult): TransactionResult {
  // This runs for every transaction of history, where a spread would cost several times as much.
  const { transactionId, failed, errorMessage } = outcomeOf(result, result.transaction_id);
  return { transactionId, failed, errorMessage, status: result.status, blockId: knownId(result.block_id) };
}

/** Each field is undefined where the result does not show it. */
export interface ResultById extends TransactionResult {
  readonly height: number | undefined;
  readonly index: number | undefined;
}

interface WireResultById extends WireResult {
  block_height: number;
  events: { transaction_id: Buffer; transaction_index: number }[];
}

export async function getTransactionResult(call: Call, transactionId: Id): Promise<ResultById> {
  const request = { id: idToBytes(transactionId), event_encoding_version: CCF_ENCODING };
  const reply = await call<WireResultById>('GetTransactionResult', request);
  const height =
    reply.block_height > 0 && Number.isSafeInteger(reply.block_height) ? reply.block_height : undefined;
  // An index of 0 is absent from the wire, so only an event that names its transaction is trusted to have one.
  const own = reply.events.filter((event) => knownId(event.transaction_id) === transactionId);
  const [index, another] = new Set(own.map((event) => event.transaction_index));
  return { ...resultFromWire(reply), height, index: another === undefined ? index : undefined };
}

export async function getResultByIndex(call: Call, blockId: Id, index: number): Promise<TransactionResult> {
  const request = { ...blockRequest(blockId), index };
  return resultFromWire(await call<WireResult>('GetTransactionResultByIndex', request));
}

/** The result of a block's last transaction. */
export async function getSystemResult(call: Call, blockId: Id): Promise<TransactionResult> {
  return resultFromWire(await call<WireResult>('GetSystemTransactionResult', blockRequest(blockId)));
}

/** Every transaction of a block; the position is the index. */
export async function getBlockResults(call: Call, blockId: Id): Promise<TransactionResult[]> {
  const reply = await call<{ transaction_results: WireResult[] }>(BLOCK_RESULTS, blockRequest(blockId));
  const results = reply.transaction_results.map(resultFromWire);
  if (results.some((result) => (result.blockId ?? blockId) !== blockId)) {
    throw invalidReply('a result belongs to another block');
  }
  return results;
}
