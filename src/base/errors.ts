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
  /** No server answered. Only the client raises this. */
  unreachable: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  /** A listing could not see some heights. Only the client raises this. */
  incomplete: { http: 503, grpc: 'UNAVAILABLE', exit: 1 },
  internal: { http: 500, grpc: 'INTERNAL', exit: 1 },
} as const;

export type ErrorCode = keyof typeof ERROR_STATUSES;

/** Why something is `out_of_range`: the store removed it, it is of another spork, or the store never had it. */
export const RANGE_CAUSES = ['removed', 'other_spork', 'not_held'] as const;

export type RangeCause = (typeof RANGE_CAUSES)[number];

export interface TxErrorsOptions extends ErrorOptions {
  /** What public listeners say in place of the message. It names no address, user or path, and quotes no other program. */
  readonly publicMessage?: string;
  /** With the cause `removed`: no height is known for the id, so it only may be among what was removed. */
  readonly uncertain?: boolean;
}

/** Every expected failure. Callers branch on `code`; the message names the cause and the remedy. */
export class TxErrorsError extends Error {
  override readonly name = 'TxErrorsError';
  declare readonly publicMessage?: string;
  declare readonly uncertain?: true;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: TxErrorsOptions,
  ) {
    super(message, options);
    if (options?.publicMessage) this.publicMessage = options.publicMessage;
    if (options?.uncertain) this.uncertain = true;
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

/** Makes an error whose message public listeners may show as it is. */
export function publicRefusal(code: ErrorCode, message: string): TxErrorsError {
  return new TxErrorsError(code, message, { publicMessage: message });
}

export function outOfRange(cause: RangeCause, message: string): TxErrorsError {
  return new TxErrorsError('out_of_range', message, { cause });
}

/** Reads the `cause` of an `out_of_range` error or of its body. Other errors have none that is a `RangeCause`. */
export function rangeCauseOf({ cause }: { readonly cause?: unknown }): RangeCause | undefined {
  return RANGE_CAUSES.find((known) => known === cause);
}

export function messageOf(error: unknown): string {
  const hasMessage = typeof error === 'object' && error !== null && 'message' in error;
  return String(hasMessage ? error.message : error);
}

/** Who reads a text. The operator reads the log, the admin listener, and the output of commands. */
export type Audience = 'public' | 'operator';

/** Errors with these codes describe the request or the chain, and reveal nothing of the service's set-up. */
const REQUEST_ERRORS: readonly ErrorCode[] = [
  'invalid_argument',
  'not_failed',
  'unknown_block',
  'unknown_transaction',
  'unknown_route',
  'out_of_range',
  'rate_limited',
  'too_slow',
  'not_enabled',
];

const GENERIC_MESSAGES: Partial<Record<ErrorCode, string>> = {
  unavailable: 'there is no answer at present',
  conflict: 'the store and a node disagree about the chain',
  store_unreadable: 'a part of the store cannot be read',
  write_failed: 'the store cannot be written to',
  internal: 'an unexpected error occurred',
};

/**
 * Returns the message that a public listener may show. A message is withheld unless the error has a `publicMessage`, or is
 * about the request and wraps no other error, whose words it might repeat.
 */
export function publicMessageOf(error: unknown): string {
  if (error instanceof Error && 'publicMessage' in error) return String(error.publicMessage);
  const { code = 'internal', cause } = error instanceof TxErrorsError ? error : {};
  if (REQUEST_ERRORS.includes(code) && typeof cause !== 'object') return messageOf(error);
  return `${GENERIC_MESSAGES[code] ?? 'the request cannot be answered'}; the server's log has the details`;
}

export function messageFor(audience: Audience, error: unknown): string {
  return audience === 'operator' ? messageOf(error) : publicMessageOf(error);
}

/** Catches an error that is handled elsewhere, or that nothing can be done about. */
export const ignoreError = (): undefined => undefined;
