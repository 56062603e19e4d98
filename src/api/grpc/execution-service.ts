import { Metadata, status as Status, type handleUnaryCall, type ServerUnaryCall } from '@grpc/grpc-js';
import { ERROR_STATUSES, outOfRange, publicRefusal } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { idFromBytes, idToBytes } from '../../model/id-bytes.js';
import { parseId, type Id, type TransactionRef } from '../../model/ids.js';
import { errorBody } from '../../model/schema/error-body.js';
import type { Lookups } from '../../read/lookup/lookup.js';
import { HEADERS } from '../../read/tiers/headers.js';
import { noAnswer } from '../../read/tiers/no-answer.js';
import type { ForwardingContext, TieredLookups, Tiers } from '../../read/tiers/tiers.js';
import { disconnectSignal } from '../listener.js';
import { publicError } from '../public-error.js';
import type { ReplyBudget } from '../replies/reply-budget.js';
import { BudgetedCall } from './budgeted-call.js';

export interface Request {
  block_id: Buffer;
  transaction_id: Buffer;
  index: number;
}

type UnaryCall = ServerUnaryCall<Request, object>;
type Answer = (request: Request, lookup: TieredLookups) => Promise<object>;

export interface ServiceParts {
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
  { lookup, tiers, budget, logger }: ServiceParts,
): handleUnaryCall<Request, object> {
  return (call, respond) => {
    const { stream } = BudgetedCall.of(call);
    let forwarding: ForwardingContext;
    const build = (): Promise<Buffer> => {
      const timeLeftMs = Number(call.getDeadline()) - Date.now();
      forwarding = { trail: new Set(), timeLeftMs, disconnectSignal: () => disconnectSignal(stream) };
      return answer(call.request, tiers.wrap(lookup, forwarding)).then(encode);
    };
    budget.prepare(stream, build).then(
      (reply) => respond(null, reply, sendServedBy(call, forwarding)),
      (error: unknown) => {
        const refusal = publicError(error, logger);
        const { reason, cause, message } = errorBody(
          forwarding.misses ? noAnswer(refusal, forwarding.misses) : refusal,
        );
        const details = [reason, cause, message].filter(Boolean).join(': ');
        const metadata = sendServedBy(call, forwarding);
        respond({ code: Status[ERROR_STATUSES[reason].grpc], details, metadata });
      },
    );
  };
}

async function messageOfOne(
  lookup: TieredLookups,
  blockId: Id,
  transaction: TransactionRef,
): Promise<object> {
  const { transactionId, errorMessage, placeholder } = await lookup.entry(blockId, transaction);
  if (placeholder) {
    throw publicRefusal(
      'unavailable',
      `transaction ${transactionId} failed in block ${blockId}, but its text is a placeholder`,
    );
  }
  return { transaction_id: idToBytes(transactionId), error_message: errorMessage };
}

function idIn(request: Request, name: 'block_id' | 'transaction_id'): Id {
  return idFromBytes(request[name]) ?? parseId(request[name], name);
}

/** Sends `served-by` as a header, and returns it for the trailers, because some clients show only those of an error. */
function sendServedBy(call: UnaryCall, { servedBy }: ForwardingContext): Metadata | undefined {
  if (servedBy === undefined) return undefined;
  const metadata = new Metadata();
  metadata.set(HEADERS.servedBy, servedBy);
  call.sendMetadata(metadata);
  return metadata;
}
