import type { ResultLocation } from '../text-finder.js';
import { idIn, type ReplyShape } from './results.js';
import { lastField, readFields, VARINT } from './wire.js';

export interface ResultMethod {
  readonly shape: ReplyShape;
  /** The numbers of the request's fields that say where the result belongs. */
  readonly request?: { readonly transactionId?: number; readonly blockId?: number; readonly index?: number };
  /** Its reply names no block, so the current API has to be asked. */
  readonly isLegacy?: true;
}

const CURRENT = '/flow.access.AccessAPI';
export const GET_TRANSACTION_RESULT = `${CURRENT}/GetTransactionResult`;
export const TRANSACTION_REQUEST = { transactionId: 1, blockId: 2 } as const;

/** Every method whose reply has an `error_message`, by path. */
export const RESULT_METHODS: ReadonlyMap<string, ResultMethod> = new Map<string, ResultMethod>([
  [GET_TRANSACTION_RESULT, { shape: 'result', request: TRANSACTION_REQUEST }],
  [`${CURRENT}/GetTransactionResultByIndex`, { shape: 'result', request: { blockId: 1, index: 2 } }],
  [`${CURRENT}/GetTransactionResultsByBlockID`, { shape: 'list', request: { blockId: 1 } }],
  [`${CURRENT}/GetSystemTransactionResult`, { shape: 'result', request: { blockId: 1, transactionId: 4 } }],
  [`${CURRENT}/GetScheduledTransactionResult`, { shape: 'result' }],
  [`${CURRENT}/SendAndSubscribeTransactionStatuses`, { shape: 'update' }],
  [
    '/access.AccessAPI/GetTransactionResult',
    { shape: 'result', request: { transactionId: 1 }, isLegacy: true },
  ],
]);

/** What a request says of its result's location. Undefined if the request is malformed. */
export function locationInRequest(
  { request = {} }: ResultMethod,
  message: Buffer,
): ResultLocation | undefined {
  const fields = readFields(message);
  if (!fields) return undefined;
  const { blockId, transactionId, index } = request;
  return {
    block: blockId === undefined ? undefined : idIn(message, fields, blockId),
    transactionId: transactionId === undefined ? undefined : idIn(message, fields, transactionId),
    // Index 0 is absent from the wire.
    index: index === undefined ? undefined : (lastField(fields, index, VARINT)?.value ?? 0),
  };
}
