import { status as Status, type handleUnaryCall } from '@grpc/grpc-js';
import { ERROR_STATUSES, outOfRange, publicRefusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { idToBytes, parseId, type Id, type TransactionRef } from '../../model/ids.js';
import { errorBody } from '../../model/schema/error-body.js';
import type { Lookups } from '../../read/lookup/lookup.js';
import type { ForwardingContext } from '../../read/tiers/forwarding-context.js';
import { noAnswer } from '../../read/tiers/no-answer.js';
import { tieredLookups, type TextLookups } from '../../read/tiers/tiered-lookups.js';
import type { Tiers } from '../../read/tiers/tiers.js';
import { publicError } from '../public-error.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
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
      throw publicRefusal('unavailable', `block ${height} is a placeholder${cause ? ` (${cause})` : ''}`);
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
    let visit: ForwardingContext;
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
    throw publicRefusal(
      'unavailable',
      `index ${index} of block ${block.height} failed, but its text is a placeholder`,
    );
  }
  return { transaction_id: idToBytes(transactionId), error_message: errorMessage };
}

function idIn(request: Request, name: 'block_id' | 'transaction_id'): Id {
  return parseId(request[name], name);
}
