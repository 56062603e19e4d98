import { knownId } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { blockRequest } from './access-api.js';
import { invalidReply } from './call-error.js';
import type { Call } from './connection.js';

interface WireData {
  block_id: Buffer;
  chunk_execution_data: { transaction_results: { transaction_id: Buffer; failed: boolean }[] }[];
}

/** Every transaction of a sealed block, as the seal commits to it; the position is the index. It has no texts. */
export async function getSealedOutcomes(
  call: Call,
  blockId: Id,
): Promise<{ transactionId: Id; failed: boolean }[]> {
  const { block_execution_data: data } = await call<{ block_execution_data: WireData | null }>(
    'GetExecutionDataByBlockID',
    blockRequest(blockId),
  );
  if ((knownId(data?.block_id) ?? blockId) !== blockId)
    throw invalidReply('the data belongs to another block');
  return (data?.chunk_execution_data ?? []).flatMap((chunk) =>
    chunk.transaction_results.map(({ transaction_id, failed }) => {
      const transactionId = knownId(transaction_id);
      if (!transactionId) throw invalidReply('a result has no 32-byte transaction id');
      return { transactionId, failed };
    }),
  );
}
