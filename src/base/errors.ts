/** How each kind of error shows over HTTP, over gRPC (status name) and as an exit status. */
export const ERROR_STATUSES = {
  invalid_argument: { http: 400, grpc: 'INVALID_ARGUMENT', exit: 2 },
  not_failed: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unknown_block: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unknown_transaction: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unknown_route: { http: 404, grpc: 'UNIMPLEMENTED', exit: 1 },
  unknown_job: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unknown_rule: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unknown_pin: { http: 404, grpc: 'NOT_FOUND', exit: 1 },
  unauthorized: { http: 401, grpc: 'UNAUTHENTICATED', exit: 2 },
  forbidden: { http: 403, grpc: 'PERMISSION_DENIED', exit: 2 },
  out_of_range: { http: 416, grpc: 'OUT_OF_RANGE', exit: 1 },
  rate_limited: { http: 429, grpc: 'RESOURCE_EXHAUSTED', exit: 1 },
  /** A stream's reader took nothing for too long. */
  too_slow: { http: 408, grpc: 'DEADLINE_EXCEEDED', exit: 1 },
  not_enabled: { http: 501, grpc: 'UNIMPLEMENTED', exit: 1 },
  unavailable: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  /** The data belongs to another chain, or to another block at a height that the store holds. */
  conflict: { http: 409, grpc: 'FAILED_PRECONDITION', exit: 2 },
  /** A file of an archive is cut, altered, missing, too new, or of another chain. */
  bad_archive: { http: 422, grpc: 'DATA_LOSS', exit: 1 },
  store_locked: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  /** The store is damaged, or was written in a format that this version does not read. */
  store_unreadable: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  write_failed: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  /** Only a client says these two: no flow-tx-errors answered; a listing could not see some heights. */
  unreachable: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  incomplete: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  internal: { http: 500, grpc: 'INTERNAL', exit: 1 },
} as const;

export type ErrorCode = keyof typeof ERROR_STATUSES;

/** Why something is `out_of_range`: the store let it go, it is of another spork, or the store never had it. */
export const RANGE_CAUSES = ['removed', 'other_spork', 'not_held'] as const;

export type RangeCause = (typeof RANGE_CAUSES)[number];

/** Every expected failure. Callers branch on `code`; the message names the cause and the remedy. */
export class TxErrorsError extends Error {
  override readonly name = 'TxErrorsError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function isErrorCode(text: unknown): text is ErrorCode {
  return typeof text === 'string' && Object.hasOwn(ERROR_STATUSES, text);
}

/** A newer server may give a reason that is not in the table. */
export function statusesOf({ code }: TxErrorsError): (typeof ERROR_STATUSES)[ErrorCode] {
  return ERROR_STATUSES[isErrorCode(code) ? code : 'internal'];
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is TxErrorsError {
  return error instanceof TxErrorsError && codes.includes(error.code);
}

export function invalidArgument(message: string, options?: ErrorOptions): TxErrorsError {
  return new TxErrorsError('invalid_argument', message, options);
}

export function outOfRange(cause: RangeCause, message: string): TxErrorsError {
  return new TxErrorsError('out_of_range', message, { cause });
}

/** The `cause` of an `out_of_range`, or of its body. That of any other error is the error behind it. */
export function rangeCauseOf({ cause }: { readonly cause?: unknown }): RangeCause | undefined {
  return RANGE_CAUSES.find((known) => known === cause);
}

export function messageOf(error: unknown): string {
  const hasMessage = typeof error === 'object' && error !== null && 'message' in error;
  return String(hasMessage ? error.message : error);
}

/** For an error that is dealt with elsewhere, or that nothing can be done about. */
export const ignoreError = (): undefined => undefined;
