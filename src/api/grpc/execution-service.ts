import { status as Status, type handleUnaryCall, type UntypedServiceImplementation } from '@grpc/grpc-js';
import { ERROR_STATUSES, outOfRange, publicRefusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { idToBytes, parseId, type Id, type TransactionRef } from '../../flow/ids.js';
import type { Lookups } from '../../lookup/lookup.js';
import { errorBody } from '../../schema/error-body.js';
import { publicError } from '../public-error.js';
import { noAnswer } from '../tiers/no-answer.js';
import { tieredLookups, type TextLookups } from '../tiers/tiered-lookups.js';
import type { Tiers } from '../tiers/tiers.js';
import { announceServedBy, visitOf } from './handover.js';

interface Request {
  block_id: Buffer;
  transaction_id: Buffer;
  index: number;
}

/**
 * An Execution node's three error-message calls. Their replies cannot mark a placeholder, so it is
 * UNAVAILABLE: no caller may store `failed`, or a short list, as the truth.
 */
export function executionService(local: Lookups, tiers: Tiers, logger: Logger): UntypedServiceImplementation {
  const unary =
    (answer: (request: Request, lookup: TextLookups) => Promise<object>): handleUnaryCall<Request, object> =>
    (call, respond) => {
      const visit = visitOf(call);
      answer(call.request, tieredLookups(local, tiers, visit)).then(
        (reply) => respond(null, reply, announceServedBy(call, visit)),
        (error: unknown) => {
          const refusal = publicError(error, logger);
          const { reason, cause, message } = errorBody(
            visit.misses ? noAnswer(refusal, visit.misses) : refusal,
          );
          const details = [reason, cause, message].filter(Boolean).join(': ');
          const metadata = announceServedBy(call, visit);
          respond({ code: Status[ERROR_STATUSES[reason].grpc], details, metadata });
        },
      );
    };

  const messageOfOne = async (
    lookup: TextLookups,
    blockId: Id,
    transaction: TransactionRef,
  ): Promise<object> => {
    const { transactionId, index, errorMessage, placeholder, block } = await lookup.entry(
      blockId,
      transaction,
    );
    if (placeholder) {
      throw publicRefusal(
        'unavailable',
        `index ${index} of block ${block.height} failed, but its text is a placeholder`,
      );
    }
    return { transaction_id: idToBytes(transactionId), error_message: errorMessage };
  };

  return {
    Ping: unary(() => Promise.resolve({})),
    GetTransactionErrorMessage: unary(async (request, lookup) =>
      messageOfOne(lookup, idIn(request, 'block_id'), idIn(request, 'transaction_id')),
    ),
    GetTransactionErrorMessageByIndex: unary(async (request, lookup) =>
      messageOfOne(lookup, idIn(request, 'block_id'), request.index),
    ),
    GetTransactionErrorMessagesByBlockID: unary(async (request, lookup) => {
      const { state, height, cause, errors } = await lookup.block(idIn(request, 'block_id'));
      if (state === 'partial')
        throw outOfRange(
          'removed',
          `some failures of block ${height} were removed from this store; ask for the others one by one`,
        );
      if (state !== 'complete') {
        throw publicRefusal(
          'unavailable',
          `block ${height} is a placeholder${cause ? ` (${cause})` : ''}`,
        );
      }
      const results = errors.map(({ transactionId, index, errorMessage }) => ({
        transaction_id: idToBytes(transactionId),
        index,
        error_message: errorMessage,
      }));
      return { results };
    }),
  };
}

function idIn(request: Request, name: 'block_id' | 'transaction_id'): Id {
  return parseId(request[name], name);
}
