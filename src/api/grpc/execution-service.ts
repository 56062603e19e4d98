import { status as Status, type handleUnaryCall } from '@grpc/grpc-js';
import { ERROR_STATUSES, outOfRange, TxErrorsError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { idToBytes, parseId, type Id, type TransactionRef } from '../../flow/ids.js';
import type { Lookups } from '../../lookup/lookup.js';
import { errorBody } from '../../schema/error-body.js';
import { publicError } from '../public-error.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
import { noAnswer } from '../tiers/no-answer.js';
import { tieredLookups, type TextLookups } from '../tiers/tiered-lookups.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Visit } from '../tiers/visit.js';
import { BudgetedCall } from './budgeted-call.js';
import { announceServedBy, visitOf } from './handover.js';

export interface Request {
  block_id: Buffer;
  transaction_id: Buffer;
  index: number;
}

type Answer = (request: Request, lookup: TextLookups) => Promise<object>;

interface Parts {
  readonly lookup: Lookups;
  readonly tiers: Tiers;
  readonly budget: ReplyBudget;
  readonly logger: Logger;
}

/**
 * An Execution node's three error-message calls. Their replies cannot mark a placeholder, so it is
 * UNAVAILABLE: no caller may store `failed`, or a short list, as the truth.
 */
export const METHODS = {
  Ping: () => Promise.resolve({}),
  GetTransactionErrorMessage: async (request, lookup) =>
    messageOfOne(lookup, idIn(request, 'block_id'), idIn(request, 'transaction_id')),
  GetTransactionErrorMessageByIndex: async (request, lookup) =>
    messageOfOne(lookup, idIn(request, 'block_id'), request.index),
  GetTransactionErrorMessagesByBlockID: async (request, lookup) => {
    const { state, height, cause, errors } = await lookup.block(idIn(request, 'block_id'));
    if (state === 'partial')
      throw outOfRange(
        'removed',
        `some failures of block ${height} were removed from this store; ask for the others one by one`,
      );
    if (state !== 'complete') {
      throw new TxErrorsError('unavailable', `block ${height} is a placeholder${cause ? ` (${cause})` : ''}`);
    }
    const results = errors.map(({ transactionId, index, errorMessage }) => ({
      transaction_id: idToBytes(transactionId),
      index,
      error_message: errorMessage,
    }));
    return { results };
  },
} satisfies Record<string, Answer>;

export function unaryHandler(
  answer: Answer,
  encode: (reply: object) => Buffer,
  { lookup, tiers, budget, logger }: Parts,
): handleUnaryCall<Request, object> {
  return (call, respond) => {
    let visit: Visit;
    const build = (): Promise<Buffer> => {
      visit = visitOf(call);
      return answer(call.request, tieredLookups(lookup, tiers, visit)).then(encode);
    };
    budget.prepare(BudgetedCall.of(call).stream, build).then(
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
}

async function messageOfOne(lookup: TextLookups, blockId: Id, transaction: TransactionRef): Promise<object> {
  const { transactionId, index, errorMessage, placeholder, block } = await lookup.entry(blockId, transaction);
  if (placeholder) {
    throw new TxErrorsError(
      'unavailable',
      `index ${index} of block ${block.height} failed, but its text is a placeholder`,
    );
  }
  return { transaction_id: idToBytes(transactionId), error_message: errorMessage };
}

function idIn(request: Request, name: 'block_id' | 'transaction_id'): Id {
  return parseId(request[name], name);
}
