import { status as Status, type StatusObject } from '@grpc/grpc-js';
import { ERROR_STATUSES, isErrorCode, type ErrorCode } from '../../base/errors.js';
import { oneLine } from '../../base/text.js';
import type { AccessHeaders } from '../access-headers.js';

/** The reasons why a call gives no usable answer, each with its wording for people. */
export const CALL_FAILURES = {
  unreachable: 'unreachable',
  timeout: 'timed out',
  not_found: 'does not have the block',
  /** An Access node in `local-only` mode answers only for the heights in its index. */
  not_indexed: 'its index does not have the block',
  /** An old node gives results only by id. */
  ambiguous: 'has one result for a transaction that ran twice',
  /** The node has no texts, or is another flow-tx-errors instance and said why it has no answer. */
  declined: 'does not have the messages',
  unimplemented: 'does not offer the call',
  refused: 'refuses access',
  rate_limited: 'rate limit reached',
  oversized: 'reply too large (see --max-reply-size)',
  invalid_reply: 'invalid reply',
  failed: 'answered with an error',
  /** The caller withdrew the call; it says nothing about the node. */
  cancelled: 'cancelled',
} as const;

export type CallFailure = keyof typeof CALL_FAILURES;

/** The failures that show a node to be of no use for any block. */
export const NODE_FAILURES: readonly CallFailure[] = [
  'unreachable',
  'timeout',
  'unimplemented',
  'rate_limited',
  'refused',
];

/** Answers that concern the block that was asked about, and show that the node itself works. */
export const BLOCK_FAILURES: readonly CallFailure[] = [
  'not_found',
  'not_indexed',
  'ambiguous',
  'declined',
  'oversized',
];

export class CallError extends Error {
  override readonly name = 'CallError';
  /** Why the node's certificate was refused. The text is ours, and names no address. */
  refusal: string | undefined;

  constructor(
    readonly kind: CallFailure,
    message: string = CALL_FAILURES[kind],
    /** The gRPC status, where the call ended with one. */
    readonly status?: Status,
    /** Set when the peer is another instance of this service. */
    readonly reason?: ErrorCode,
  ) {
    super(message);
  }

  /** Public listeners show this, because `message` may quote the node or name an address. */
  get publicMessage(): string {
    if (this.refusal) return this.refusal;
    return CALL_FAILURES[this.kind] + (this.status === undefined ? '' : `: ${Status[this.status]}`);
  }
}

export function isCallFailure(error: unknown, ...kinds: CallFailure[]): error is CallError {
  return error instanceof CallError && (kinds.length === 0 || kinds.includes(error.kind));
}

/** For `.catch`: turns a failed call (of the given kinds, or any) into undefined. */
export function orNothing(...kinds: CallFailure[]): (error: unknown) => undefined {
  return (error) => {
    if (!isCallFailure(error, ...kinds)) throw error;
    return undefined;
  };
}

export function invalidReply(problem: string): CallError {
  return new CallError('invalid_reply', `invalid reply: ${problem}`);
}

/** `headers` are those that went with a call to an Access node. */
export function callErrorFrom(
  method: string,
  { code, details }: Pick<StatusObject, 'code' | 'details'>,
  headers?: AccessHeaders,
): CallError {
  const reason = reasonIn(code, details);
  return new CallError(
    classify(method, code, details, reason),
    `${method}: ${Status[code]}: ${shownDetails(code, details, headers)}`,
    code,
    reason,
  );
}

function shownDetails(code: Status, details: string, headers: AccessHeaders | undefined): string {
  if (!headers || !refusesAccess(code)) return oneLine(headers?.hideIn(details) ?? details);
  // A refusal could repeat the key in any form, so none of its text is kept.
  return headers.isEmpty
    ? `${oneLine(details)}; if the node wants a key, give it with --access-header`
    : 'the node refuses the key; check --access-header';
}

const BY_HTTP_STATUS: Readonly<Record<number, Status>> = {
  401: Status.UNAUTHENTICATED,
  403: Status.PERMISSION_DENIED,
  404: Status.UNIMPLEMENTED,
  429: Status.RESOURCE_EXHAUSTED,
  502: Status.UNAVAILABLE,
  503: Status.UNAVAILABLE,
  504: Status.UNAVAILABLE,
};

/** Translates the answer of a proxy that gives no gRPC status. */
export function grpcStatusOfHttp(httpStatus: number): Status {
  return BY_HTTP_STATUS[httpStatus] ?? Status.UNKNOWN;
}

export function refusesAccess(code: Status): boolean {
  return code === Status.UNAUTHENTICATED || code === Status.PERMISSION_DENIED;
}

/** `refusal` says why the node's certificate was refused, if that is the cause. */
export function noConnection(method: string, cause: string, refusal?: string): CallError {
  const message = `${method}: UNAVAILABLE: no connection (${oneLine(cause)})`;
  return Object.assign(new CallError('unreachable', message, Status.UNAVAILABLE), { refusal });
}

/** Another flow-tx-errors begins the text of a status with its error code. */
function reasonIn(code: Status, details: string): ErrorCode | undefined {
  const word = /^(?:[a-z]+(?:_[a-z]+)+|[a-z]+(?=:))/.exec(details)?.[0];
  const fits = isErrorCode(word) && word !== 'internal' && Status[ERROR_STATUSES[word].grpc] === code;
  return fits ? word : undefined;
}

const BY_STATUS: Partial<Record<Status, CallFailure>> = {
  [Status.UNIMPLEMENTED]: 'unimplemented',
  [Status.DEADLINE_EXCEEDED]: 'timeout',
  [Status.UNAVAILABLE]: 'unreachable',
};

/** The calls that an Access node may answer from its index. */
const INDEXED_CALLS = /^Get(System)?Transaction(?!Error)/;

function classify(method: string, code: Status, details: string, reason: ErrorCode | undefined): CallFailure {
  if (code === Status.NOT_FOUND) return 'not_found';
  if (refusesAccess(code)) return 'refused';
  if (reason) return reason === 'rate_limited' ? 'rate_limited' : 'declined';
  if ((code === Status.OUT_OF_RANGE || code === Status.FAILED_PRECONDITION) && INDEXED_CALLS.test(method))
    return 'not_indexed';
  if (code !== Status.RESOURCE_EXHAUSTED) return BY_STATUS[code] ?? 'failed';
  // The status stands for both a rate limit and a size limit, and only the first is worth waiting for.
  return /larger than|too large/i.test(details) ? 'oversized' : 'rate_limited';
}
