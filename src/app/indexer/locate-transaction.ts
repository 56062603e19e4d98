import { status as Status } from '@grpc/grpc-js';
import { TxErrorsError } from '../../base/errors.js';
import type { Id } from '../../model/ids.js';
import { getTransactionResult } from '../../nodes/rpc/access-api.js';
import { isCallFailure } from '../../nodes/rpc/call-error.js';
import { TransactionStatus } from '../../nodes/rpc/protos.js';
import type { Sources } from '../../nodes/sources.js';
import type { TransactionLocation } from '../../read/indexer-link.js';
import { blockNotKnown, unlessRemoved } from '../../read/lookup/errors.js';
import type { BlockReader } from '../../store/store.js';

const WHY_NOT_RUN: Record<number, string> = {
  [TransactionStatus.pending]: 'is pending; ask again when it has run',
  [TransactionStatus.finalized]: 'is finalized but not executed; ask again when it has run',
  [TransactionStatus.expired]: 'expired without being run',
};

/** Asks the Access node in which block a transaction ran. Fails if it names none. */
export async function locateTransaction(
  transactionId: Id,
  sources: Sources,
  store: BlockReader | undefined,
): Promise<TransactionLocation> {
  const { firstHeight } = await sources.connect();
  // The transaction may be in a removed block below the heights that the node has searched.
  const unknown = async (message: string, searchedFrom: number): Promise<TxErrorsError> =>
    unlessRemoved(new TxErrorsError('unknown_transaction', message), await store?.coverage(), searchedFrom);

  const result = await getTransactionResult(sources.access.caller('lookup'), transactionId).catch(
    async (error: unknown) => {
      if (!isCallFailure(error)) throw error;
      if (error.kind === 'not_found') return undefined;
      if (error.status === Status.INVALID_ARGUMENT) {
        const message = `the Access node cannot find transaction ${transactionId} by its id alone`;
        throw await unknown(
          `${message}; for a system transaction, name the block too`,
          Number.MAX_SAFE_INTEGER,
        );
      }
      const message = `no failure of transaction ${transactionId} is stored, and the Access node cannot say where it is`;
      throw new TxErrorsError('unavailable', `${message} (${error.message}); name the block too`, {
        cause: error,
        publicMessage: `${message} (${error.publicMessage}); name the block too`,
      });
    },
  );
  if (result?.blockId) return { blockId: result.blockId, failed: result.failed };
  const status = result?.status ?? TransactionStatus.unknown;
  if (status === TransactionStatus.executed || status === TransactionStatus.sealed)
    throw blockNotKnown(transactionId, 'does not say in which block it ran');
  if (WHY_NOT_RUN[status])
    throw new TxErrorsError('unknown_transaction', `transaction ${transactionId} ${WHY_NOT_RUN[status]}`);
  const message = `transaction ${transactionId} is not stored as a failure, and the Access node does not know it`;
  throw await unknown(message, firstHeight);
}
